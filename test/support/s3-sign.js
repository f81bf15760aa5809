import { createHash, createHmac } from 'node:crypto';

const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const hmac = (key, data) => createHmac('sha256', key).update(data).digest();

/** Signature Version 4, for a request that the proxy has changed. `body` is given only if it changed too. */
export function signAgain({ method, url, headers }, body, { endpoint, region, credentials }) {
  const signed = { ...headers, host: new URL(endpoint).host };
  if (body !== undefined) {
    signed['content-length'] = Buffer.byteLength(body);
    signed['content-md5'] = createHash('md5').update(body).digest('base64');
    signed['x-amz-content-sha256'] = sha256(body);
  }
  const [path, query = ''] = url.split('?');
  const pairs = query
    .split('&')
    .filter(Boolean)
    .map((pair) => (pair.includes('=') ? pair : `${pair}=`));
  const names = Object.keys(signed)
    .filter((name) => /^(host$|x-amz-|content-md5$)/.test(name))
    .sort();
  const lines = names.map((name) => `${name}:${signed[name]}\n`).join('');
  const canonical = [
    method,
    path,
    pairs.sort().join('&'),
    lines,
    names.join(';'),
    signed['x-amz-content-sha256'],
  ];
  const scope = [signed['x-amz-date'].slice(0, 8), region, 's3', 'aws4_request'];
  const text = ['AWS4-HMAC-SHA256', signed['x-amz-date'], scope.join('/'), sha256(canonical.join('\n'))].join(
    '\n',
  );
  const signature = hmac(scope.reduce(hmac, `AWS4${credentials.secretAccessKey}`), text).toString('hex');
  const credential = [credentials.accessKeyId, ...scope].join('/');
  signed.authorization = `AWS4-HMAC-SHA256 Credential=${credential}, SignedHeaders=${names.join(';')}, Signature=${signature}`;
  return signed;
}
