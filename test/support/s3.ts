import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { inject, onTestFinished } from 'vitest';
import { startProxy } from './s3-proxy.js';
import { environmentFor, minioClient } from './s3-server.js';

/** Whether this run is `npm run test:s3`. */
export const isRealS3 = () => inject('s3Server').real;

/** An empty repository behind a proxy of its own, both gone when the test ends. */
export async function startS3() {
  const server = inject('s3Server');
  const { bucket, real } = server;
  const prefix = `test-${randomBytes(6).toString('hex')}/`;
  const witness = minioClient(server);
  const proxies = [];

  async function objects(under = '') {
    const listed = await witness.listObjectsV2(bucket, prefix + under, true).toArray();
    return listed.map(({ name, size }) => ({ key: name.slice(prefix.length), size }));
  }

  async function route() {
    const proxy = await startProxy(server, { prefix });
    proxies.push(proxy);
    const options = { endpoint: proxy.endpoint, region: server.region, credentials: server.credentials };
    return { proxy, options, env: { ...process.env, ...environmentFor(options) } };
  }

  const remove = (...keys) =>
    witness.removeObjects(
      bucket,
      keys.map((key) => prefix + key),
    );

  onTestFinished(async () => {
    await Promise.all(proxies.map((proxy) => proxy.stop()));
    await remove(...(await objects()).map(({ key }) => key));
  });

  return {
    ...(await route()),
    real,
    bucket,
    prefix,
    witness,
    serverEndpoint: server.endpoint,
    /** A database's URL, or with no name the repository's. */
    url: (name = '') => `s3://${bucket}/${prefix}${name}`,
    /** Another `{ proxy, options, env }` to the same repository, for a second host. */
    route,
    // These go through the witness, by keys relative to the repository.
    objects,
    remove,
    read: async (key) => buffer(await witness.getObject(bucket, prefix + key)),
    write: (key, bytes) => witness.putObject(bucket, prefix + key, Buffer.from(bytes)),
  };
}
