import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { onTestFinished } from 'vitest';

/**
 * A loopback server, in this thread, that passes requests on to `behind`. With `tls` it speaks HTTPS.
 * `intercept(request)` may change the headers, or return `[status, body]` to answer by itself.
 */
export async function startFront(behind, { tls, intercept = () => {} } = {}) {
  const server = (tls ? https : http).createServer({ ...tls }, (request, response) => {
    const own = intercept(request);
    if (own) return request.resume().on('end', () => response.writeHead(own[0]).end(own[1]));
    const { method, url: path, headers } = request;
    const onward = http.request(behind, { method, path, headers, agent: false }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { server, endpoint: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}` };
}
