import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '#dist/snapshot/store/open-store.js';
import { natively } from '../support/judge.js';
import { startScript } from '../support/processes.ts';
import { startS3 } from '../support/s3.ts';
import { startFront } from '../support/s3-front.ts';
import { scratch } from '../support/scratch.ts';

const X = Buffer.from('x');

async function secureS3(name = 'IP:127.0.0.1') {
  const folder = scratch();
  const [key, certificate] = [join(folder, 'key.pem'), join(folder, 'certificate.pem')];
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test -addext subjectAltName=${name}`;
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'pipe' });
  const s3 = await startS3();
  const tls = { key: readFileSync(key), cert: readFileSync(certificate) };
  const { endpoint } = await startFront(s3.options.endpoint, { tls });
  // Whatever trust and proxies this machine has are no part of the test.
  const inherited = Object.entries(s3.env).filter(([name]) => !/_proxy$|_CA_/i.test(name));
  const env = { ...Object.fromEntries(inherited), AWS_ENDPOINT_URL: endpoint };
  return { s3, endpoint, certificate, key, env };
}

async function put(s3, options) {
  const clock = { sleep: async () => {} };
  const store = await openStore(s3.url(), { s3: { ...s3.options, ...options }, clock });
  return store.put('k', X).finally(() => store.close());
}

afterEach(() => void vi.unstubAllEnvs());

test('a database is replicated, queried and restored over HTTPS, with NODE_EXTRA_CA_CERTS', async () => {
  const { s3, certificate, env } = await secureS3();
  const [url, folder] = [s3.url('app'), scratch()];
  const script = `
    import { open, openReplica, restore } from 'boule';
    const db = await open('${folder}/app.db', { replicateTo: '${url}' });
    db.exec('create table t as select randomblob(3000000) as body');
    await db.flush();
    await db.close();
    const replica = await openReplica('${url}');
    console.log(await replica.prepare('select length(body) from t').pluck().get());
    await replica.close();
    await restore('${url}', '${folder}/copy.db');`;
  const run = startScript(script, { env: { ...env, NODE_EXTRA_CA_CERTS: certificate } });
  expect(await run.done).toMatchObject({ code: 0, stderr: '', stdout: '3000000\n' });
  const body = (name) => natively(join(folder, name), (db) => db.prepare('select body from t').pluck().get());
  expect(body('copy.db').equals(body('app.db'))).toBe(true);
  const signed = s3.proxy.requests().map(({ headers }) => headers['x-amz-content-sha256']);
  expect(signed.filter((hash) => !/^[0-9a-f]{64}$/.test(hash))).toEqual([]);
});

test('AWS_CA_BUNDLE is trusted, and nothing is sent to a server that cannot be', async () => {
  const [{ s3, endpoint, certificate, key }, misnamed] = [await secureS3(), await secureS3('DNS:other.test')];
  vi.stubEnv('AWS_CA_BUNDLE', undefined);
  await expect(put(s3, { endpoint })).rejects.toThrow('NODE_EXTRA_CA_CERTS');
  await expect(put(s3, { endpoint: s3.options.endpoint.replace('http', 'https') })).rejects.toThrow(
    'Try http:',
  );
  for (const path of [key, `${key}.absent`]) {
    vi.stubEnv('AWS_CA_BUNDLE', path);
    await expect(put(s3, { endpoint })).rejects.toMatchObject({ code: 'BOULE_INVALID_OPTION' });
  }
  vi.stubEnv('AWS_CA_BUNDLE', misnamed.certificate);
  await expect(put(s3, { endpoint })).rejects.toThrow('AWS_CA_BUNDLE');
  await expect(put(s3, { endpoint: misnamed.endpoint })).rejects.toThrow('a name that its certificate has');
  expect(s3.proxy.count() + misnamed.s3.proxy.count()).toBe(0);

  vi.stubEnv('AWS_CA_BUNDLE', certificate);
  await put(s3, { endpoint });
  expect(await s3.read('k')).toEqual(X);
});

async function listen(onSocket) {
  const server = createServer((socket) => onSocket(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

test('a handshake that never ends meets the deadline', async () => {
  const endpoint = `https://${await listen((socket) => socket.resume())}`;
  await expect(put(await startS3(), { endpoint, requestTimeout: 50 })).rejects.toThrow('no byte moved');
});

test('HTTPS_PROXY is used exactly when Node itself uses it', async () => {
  const { s3, endpoint, certificate, env } = await secureS3();
  const { host, port } = new URL(endpoint);
  const tunnels = [];
  const proxy = await listen(async (socket) => {
    tunnels.push(String(await once(socket, 'data')).split(' HTTP')[0]);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    pipeline(socket, connect(Number(port), '127.0.0.1'), socket, () => {});
  });
  const script = `
    import { openStore } from '#dist/snapshot/store/open-store.js';
    await (await openStore('${s3.url()}')).put('k', Buffer.from('x'));`;
  const run = async (NODE_USE_ENV_PROXY) => {
    const settings = { AWS_CA_BUNDLE: certificate, HTTPS_PROXY: `http://${proxy}`, NODE_USE_ENV_PROXY };
    expect(await startScript(script, { env: { ...env, ...settings } }).done).toMatchObject({ code: 0 });
    return tunnels.splice(0);
  };
  expect(await run(undefined)).toEqual([]);
  const nodeCan = process.allowedNodeEnvironmentFlags.has('--use-env-proxy');
  expect(await run('1')).toEqual(nodeCan ? [`CONNECT ${host}`] : []);
});
