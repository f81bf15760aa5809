// The thread behind startProxy(): it keeps the log and the rules, and picks each request's faults.
import { createServer } from 'node:http';
import { parentPort, workerData } from 'node:worker_threads';
import { keyMatches, relay } from './s3-proxy-relay.js';

const { server, prefix, port, answered } = workerData;
const rules = [];
const connections = { open: 0, peak: 0 };
let log = [];

function matches({ method, operation, key }, entry) {
  return (
    [method ?? entry.method].flat().includes(entry.method) &&
    [operation ?? entry.operation].flat().includes(entry.operation) &&
    keyMatches(key ?? '', entry.key)
  );
}

function describe({ method, url, headers }) {
  const [path, query] = url.split('?');
  const parameters = new URLSearchParams(query);
  const key = parameters.get('prefix') ?? decodeURIComponent(path.split('/').slice(2).join('/'));
  let operation = method.toLowerCase();
  if (parameters.has('list-type') || parameters.has('prefix')) operation = 'list';
  if (parameters.has('delete')) operation = 'delete';
  if (headers['x-amz-copy-source']) operation = 'copy';
  const time = performance.timeOrigin + performance.now();
  return {
    time,
    method,
    operation,
    key: relative(key),
    headers,
    status: undefined,
    bytesUp: 0,
    bytesDown: 0,
  };
}

const relative = (key) => (key.startsWith(prefix) ? key.slice(prefix.length) : key);

function applies(rule, entry) {
  const { skip = 0, times = Number.POSITIVE_INFINITY } = rule.match;
  if (!rule.active || rule.hits >= times || !matches(rule.match, entry) || rule.seen++ < skip) return false;
  rule.hits++;
  return true;
}

const listener = createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, (request, response) => {
  const entry = describe(request);
  log.push(entry);
  const applied = rules.filter((rule) => applies(rule, entry));
  const faults = Object.assign({}, ...applied.map((rule) => rule.fault));
  const holder = applied.find((rule) => rule.fault.hold);
  const done = relay({
    request,
    response,
    entry,
    faults,
    server,
    relative,
    released: holder?.released,
  }).catch(() => request.socket.destroy());
  holder?.held.push(done);
});

listener.on('connection', (socket) => {
  connections.peak = Math.max(connections.peak, ++connections.open);
  socket.on('close', () => connections.open--);
});

const commands = {
  requests: (match) => log.filter((entry) => matches(match, entry)),
  totals(match) {
    const entries = commands.requests(match);
    const sum = (field) => entries.reduce((total, entry) => total + entry[field], 0);
    return { requests: entries.length, bytesUp: sum('bytesUp'), bytesDown: sum('bytesDown') };
  },
  connections: () => connections,
  clearLog() {
    log = [];
  },
  addRule(fault, match) {
    const rule = { fault, match, active: true, seen: 0, hits: 0, held: [] };
    rule.released = new Promise((resolve) => {
      rule.release = resolve;
    });
    return rules.push(rule) - 1;
  },
  hits: (id) => rules[id].hits,
  remove(id) {
    rules[id].active = false;
  },
  async release(id) {
    commands.remove(id);
    rules[id].release();
    await Promise.all(rules[id].held.splice(0));
  },
  async heal() {
    await Promise.all(rules.map((_, id) => commands.release(id)));
  },
};

port.on('message', async ([command, ...parameters]) => {
  port.postMessage(await commands[command](...parameters));
  Atomics.store(answered, 0, 1);
  Atomics.notify(answered, 0);
});

listener.listen(0, '127.0.0.1', () => parentPort.postMessage(listener.address().port));
