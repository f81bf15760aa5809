// Carries one request to the server and its reply back, with the faults chosen for it.
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { signAgain } from './s3-sign.js';

const CODES = {
  400: 'InvalidRequest',
  403: 'AccessDenied',
  404: 'NoSuchKey',
  409: 'ConditionalRequestConflict',
  412: 'PreconditionFailed',
  429: 'SlowDown',
  501: 'NotImplemented',
  503: 'SlowDown',
};
const CONDITIONS = ['if-match', 'if-none-match', 'x-amz-copy-source-if-match'];
const agents = {
  'http:': new http.Agent({ keepAlive: true, timeout: 4000 }),
  'https:': new https.Agent({ keepAlive: true, timeout: 4000 }),
};

export const keyMatches = (pattern, key) =>
  typeof pattern === 'string' ? key.includes(pattern) : key.search(pattern) >= 0;

export async function relay({ request, response, entry, faults, server, relative, released }) {
  const { method, url, socket } = request;
  if (faults.reset) return socket.resetAndDestroy();
  // Read whole, so that the server never sees part of an upload.
  const body = Buffer.concat(await request.toArray());
  entry.bytesUp = body.length;
  if (faults.hangUp) socket.destroy();
  await released;
  if (faults.delay) await sleep(faults.delay);
  if (method === 'PUT' && faults.damage === 'cut') return socket.destroy();
  if (method === 'PUT' && faults.damage === 'stall') return;

  const refusal = faults.fail ?? refusalOf(entry, faults);
  if (refusal) return answer(response, entry, refusal.status, refusal.headers, errorBody(refusal));

  const batch =
    method === 'POST' && entry.operation === 'delete'
      ? sortDeletes(body, entry, faults, relative)
      : undefined;
  if (batch?.allowed === 0) return answer(response, entry, 200, {}, deleteResult(batch.errors));

  let headers = { ...request.headers };
  const stripped = faults.conditions === 'ignore' && method === 'PUT';
  if (stripped) for (const name of CONDITIONS) delete headers[name];
  // A server elsewhere may route by the Host header, which is signed.
  if (stripped || batch || server.name === 'external')
    headers = signAgain({ method, url, headers }, batch?.body, server);
  const reply = await forward(server.endpoint, { method, path: url, headers }, batch?.body ?? body);

  if (faults.loseReply || socket.destroyed) {
    await buffer(reply);
    return socket.destroy();
  }
  if (batch && reply.statusCode === 200) {
    await buffer(reply);
    return answer(response, entry, 200, {}, deleteResult(batch.errors));
  }
  entry.status = reply.statusCode;
  entry.answeredAt = performance.timeOrigin + performance.now();
  response.writeHead(reply.statusCode, reply.headers);
  if (faults.damage) return damage(response, entry, await buffer(reply), faults);
  reply.on('data', (piece) => {
    entry.bytesDown += piece.length;
  });
  await pipeline(reply, response);
}

function forward(endpoint, options, body) {
  const { protocol } = new URL(endpoint);
  return new Promise((resolve, reject) => {
    const client = protocol === 'https:' ? https : http;
    client
      .request(endpoint, { ...options, agent: agents[protocol] }, resolve)
      .on('error', reject)
      .end(body);
  });
}

function refusalOf({ method, headers, key }, faults) {
  if (faults.rejectChecksums) {
    const text = JSON.stringify(headers);
    const modern = /aws-chunked|STREAMING-|x-amz-(sdk-)?checksum|x-amz-trailer/i.test(text);
    if (modern || (method === 'POST' && !headers['content-md5'])) return { status: 400 };
  }
  if (
    faults.conditions === 'reject' &&
    method === 'PUT' &&
    (headers['if-match'] || headers['if-none-match'])
  ) {
    return { status: 501 };
  }
  if (method === 'DELETE' && isDenied(key, faults)) return { status: 403 };
}

const isDenied = (key, { denyDeletes }) => denyDeletes !== undefined && keyMatches(denyDeletes, key);

/** Logs a batch's keys. If some are denied, returns the request without them, and their errors. */
function sortDeletes(body, entry, faults, relative) {
  let errors = '';
  let allowed = 0;
  entry.keys = [];
  const rest = String(body).replace(/<Object><Key>(.*?)<\/Key><\/Object>/g, (element, escaped) => {
    const key = relative(unescapeXml(escaped));
    entry.keys.push(key);
    if (isDenied(key, faults)) {
      errors += `<Error><Key>${escaped}</Key><Code>AccessDenied</Code><Message>Denied by the proxy</Message></Error>`;
      return '';
    }
    allowed++;
    return element;
  });
  return errors ? { body: rest, errors, allowed } : undefined;
}

async function damage(response, entry, bytes, faults) {
  const middle = bytes.length >> 1;
  if (faults.damage === 'cut' || faults.damage === 'stall') {
    entry.bytesDown = middle;
    const after = () => faults.damage === 'cut' && response.destroy();
    // With no body to break, not even the headers go out.
    return bytes.length === 0 ? after() : void response.write(bytes.subarray(0, middle), after);
  }
  entry.bytesDown = bytes.length;
  if (faults.damage === 'corrupt') {
    bytes[middle] ^= 1;
    return void response.end(bytes);
  }
  const step = Math.ceil(bytes.length / 10);
  for (let sent = 0; sent < bytes.length; sent += step) {
    await sleep(faults.pause);
    response.write(bytes.subarray(sent, sent + step));
  }
  response.end();
}

function answer(response, entry, status, headers, body) {
  entry.status = status;
  response.writeHead(status, { 'content-type': 'application/xml', ...headers }).end(body);
}

const XML = '<?xml version="1.0" encoding="UTF-8"?>\n';
const deleteResult = (errors) => `${XML}<DeleteResult>${errors}</DeleteResult>`;
const errorBody = ({ status, code = CODES[status] ?? 'InternalError', body }) =>
  body ?? `${XML}<Error><Code>${code}</Code><Message>Injected by the proxy</Message></Error>`;

const ENTITIES = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };
const unescapeXml = (text) => text.replace(/&(\w+);/g, (_, name) => ENTITIES[name]);
