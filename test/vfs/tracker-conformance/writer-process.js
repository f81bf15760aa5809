// Connections on one implementation of the tracker protocol, run by lines of JSON from writer.ts.
import { createInterface } from 'node:readline';

const [implementation] = process.argv.slice(2);

async function connector() {
  if (implementation === 'TypeScript') return (await import('boule')).open;
  await import('../../drivers/support/load-extension.js');
  const { default: Database } = await import('better-sqlite3');
  return (path, options) => new Database(path, options);
}

// The counterpart of what odd-system.c does to the C implementation.
if (process.env.ODD_SYSTEM === 'long-sleeps') {
  const now = performance.now.bind(performance);
  let skew = 0;
  performance.now = () => now() + skew;
  Atomics.wait = () => {
    skew += 1000;
  };
}

const connect = await connector();
const connections = [];

const commands = {
  open: async (path, options) => connections.push(await connect(path, options)) - 1,
  exec: (id, sql) => void connections[id].exec(sql),
  get: (id, sql) => connections[id].prepare(sql).get(),
  close: (id) => void connections[id].close(),
};

console.log('{}');
for await (const line of createInterface(process.stdin)) {
  const [command, ...args] = JSON.parse(line);
  try {
    console.log(JSON.stringify({ result: await commands[command](...args) }));
  } catch ({ message, code }) {
    console.log(JSON.stringify({ error: { message, code } }));
  }
}
