import { once } from 'node:events';
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';

/**
 * A loopback proxy in front of `server` that logs requests and misbehaves on demand. It runs on its own
 * thread, so it serves while the caller blocks, and every method but `stop` is synchronous.
 * Keys are logged and matched without `prefix`.
 */
export async function startProxy(server, { prefix = '' } = {}) {
  const { endpoint, region, credentials, name } = server;
  const { port1, port2 } = new MessageChannel();
  const answered = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(new URL('s3-proxy-thread.js', import.meta.url), {
    workerData: { server: { endpoint, region, credentials, name }, prefix, port: port2, answered },
    transferList: [port2],
    execArgv: [],
  });
  const [port] = await once(worker, 'message');
  const call = (...message) => {
    Atomics.store(answered, 0, 0);
    port1.postMessage(message);
    if (Atomics.wait(answered, 0, 0, 60_000) === 'timed-out') throw new Error('The proxy does not answer');
    // The reply is posted before the flag is set, but a late notify from the last call can wake us early.
    while (Atomics.load(answered, 0) === 0) Atomics.wait(answered, 0, 0, 10);
    return receiveMessageOnPort(port1).message;
  };
  return new S3Proxy(`http://127.0.0.1:${port}`, call, worker);
}

/**
 * A `match` is `{ method, operation, key, times, skip }`, each optional. `operation` is one of get, head,
 * put, copy, list and delete, or a list of them. `key` is a substring or a RegExp. A rule lets `skip`
 * matching requests by, and then applies `times` times (default: until it is removed).
 */
class S3Proxy {
  #call;
  #worker;
  #outage;

  constructor(endpoint, call, worker) {
    this.endpoint = endpoint;
    this.#call = call;
    this.#worker = worker;
  }

  /** `{ time, answeredAt, method, operation, key, keys, headers, status, bytesUp, bytesDown }` of each request. */
  requests(match = {}) {
    return this.#call('requests', match);
  }

  /** `{ requests, bytesUp, bytesDown }`. */
  totals(match = {}) {
    return this.#call('totals', match);
  }

  count(match = {}) {
    return this.totals(match).requests;
  }

  /** `{ open, peak }`: the clients' connections. */
  connections() {
    return this.#call('connections');
  }

  clearLog() {
    this.#call('clearLog');
  }

  delay(milliseconds, match) {
    return this.#rule({ delay: milliseconds }, match);
  }

  /** Answers with an S3 error, and does not forward. `code`, `headers` and `body` may be set beside the match. */
  fail(status, { code, headers, body, ...match } = {}) {
    return this.#rule({ fail: { status, code, headers, body } }, match);
  }

  /** Closes the connection halfway through the reply's body. A PUT is lost instead, and gets no reply. */
  cut(match) {
    return this.#rule({ damage: 'cut' }, match);
  }

  /** Like `cut`, but goes silent and leaves the connection open. */
  stall(match) {
    return this.#rule({ damage: 'stall' }, match);
  }

  /** Flips one bit in the middle of the reply's body. */
  corrupt(match) {
    return this.#rule({ damage: 'corrupt' }, match);
  }

  /** Sends the reply's body in ten pieces, this far apart. */
  trickle(milliseconds, match) {
    return this.#rule({ damage: 'trickle', pause: milliseconds }, match);
  }

  /** Applies the request, then closes the connection with no reply. */
  loseReply(match) {
    return this.#rule({ loseReply: true }, match);
  }

  /** Keeps requests waiting until the rule's `release()`. */
  hold(match) {
    return this.#rule({ hold: true }, match);
  }

  /** Closes the connection, and applies the request only at the rule's `release()`. */
  applyLate(match) {
    return this.#rule({ hold: true, hangUp: true }, { operation: 'put', ...match });
  }

  /** Resets each connection. The attempts are still logged. */
  down() {
    this.#outage ??= this.#rule({ reset: true });
  }

  up() {
    this.#outage?.remove();
    this.#outage = undefined;
  }

  /** Answers 400 to aws-chunked and x-amz-checksum-*, and to a batch delete with no Content-MD5. */
  rejectChecksums() {
    return this.#rule({ rejectChecksums: true });
  }

  /** Denies deleting the keys that match: key by key inside a 200, in a batch. */
  denyDeletes(key = '') {
    return this.#rule({ denyDeletes: key }, { operation: 'delete' });
  }

  /** Acts as a server that takes no notice of a write's conditions. */
  ignoreConditions(match) {
    return this.#rule({ conditions: 'ignore' }, match);
  }

  /** Acts as a server that answers a conditional write with 501. */
  rejectConditions() {
    return this.#rule({ conditions: 'reject' });
  }

  /** Removes every rule. */
  heal() {
    this.#outage = undefined;
    this.#call('heal');
  }

  async stop() {
    await this.#worker.terminate();
  }

  #rule(fault, match = {}) {
    const id = this.#call('addRule', fault, match);
    return {
      hits: () => this.#call('hits', id),
      remove: () => void this.#call('remove', id),
      /** Removes the rule, and returns once the server has answered what it held. */
      release: () => void this.#call('release', id),
    };
  }
}
