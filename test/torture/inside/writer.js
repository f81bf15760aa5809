// An app: it writes until it is told to rest or to close, and notes whatever it is told by SQLite and Boule.
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import * as boule from 'boule';
import { moment } from '../diary.js';
import { Random } from '../random.js';
import { brief, diary, prompter, saboteur, standing } from './agent.js';
import { Workload } from './workload.js';

const LONGEST_PAUSE = 800;

const { kind, databases, alone } = brief;
const random = new Random(brief.seed);
/** For each database, what can flush it. */
const handles = new Map();
let isFlushing = false;

function open(...given) {
  // Optimizing SQLite's code would take half of a short life.
  if (brief.lean) setFlagsFromString('--wasm-tiering-budget=2000000000');
  return boule.open(...given);
}

async function connect() {
  const Native = kind !== 'wasm' && (await import('better-sqlite3')).default;
  const usesBoule = kind === 'wasm' || brief.flushes || brief.ownReplicator;
  if (kind === 'native' && !usesBoule) new Native(':memory:').loadExtension(brief.extension).close();
  // A tracked writer that has the file to itself must never even have to wait.
  const timeout = alone && kind !== 'plain' ? 0 : 40;
  let db;
  for (const { name, file, url } of usesBoule ? databases : []) {
    const options = {
      ...brief.options,
      replicateTo: url,
      replicator: brief.ownReplicator ? 'child' : 'external',
    };
    if (kind === 'wasm' && name === 'main') db = await open(file, { ...options, timeout });
    const handle =
      (name === 'main' && db) ||
      (await boule.replicate(file, kind === 'native' ? { ...options, driver: Native } : options));
    handle.on('error', ({ code, message }) => diary.note('trouble', { code, message }));
    handles.set(name, handle);
  }
  return db ?? new Native(databases[0].file, { timeout });
}

function configure(db) {
  if (brief.exclusive) db.pragma('locking_mode = exclusive');
  const attached = db.pragma('database_list').map(({ name }) => name);
  for (const { name, file } of databases) {
    if (!attached.includes(name)) db.prepare(`attach ? as ${name}`).run(file);
    db.pragma(`${name}.synchronous = ${random.chance(0.85) ? 'off' : 'normal'}`);
    db.pragma(`${name}.cache_size = ${random.pick([5, 20, 20, 2000])}`);
    db.pragma(`${name}.journal_size_limit = ${random.pick([-1, -1, 0, 50_000])}`);
    const isWal = db.pragma(`${name}.journal_mode`, { simple: true }) === 'wal';
    if (!isWal) db.pragma(`${name}.journal_mode = ${random.pick(brief.journalModes)}`);
  }
  db.pragma(`wal_autocheckpoint = ${random.pick([10, 100, 1000])}`);
  db.pragma(`mmap_size = ${random.pick([0, 0, 1 << 26])}`);
  return 'configured';
}

/** Any failure goes to the judge, who knows whether it had a cause other than replication. */
function attempt(db, operation, work) {
  const since = moment();
  try {
    return work();
  } catch (error) {
    if (!error.code?.startsWith('SQLITE_')) throw error;
    diary.note('failed', { operation, since, kind, code: error.code, message: error.message });
    if (db.inTransaction) attempt(db, 'rollback', () => db.exec('rollback'));
    return 'failed';
  }
}

async function flush(commit) {
  isFlushing = true;
  try {
    const { sequence } = await handles.get(commit.database).flush({ timeout: 3000 });
    diary.note('flushed', { commit, sequence });
  } catch ({ code, message }) {
    diary.note('trouble', { code, message });
  }
  isFlushing = false;
}

async function pause() {
  if (standing.isHurried || saboteur.isArmed || random.chance(0.25)) return setImmediate();
  // In a crowd, about one writer answers each prompt.
  do await prompter.wait(random.between(1, LONGEST_PAUSE));
  while (standing.pace === 'busy' && !standing.isHurried && !random.chance(1 / brief.writers));
}

async function work(db) {
  while (standing.pace !== 'close' && attempt(db, 'configure', () => configure(db)) === 'failed')
    await sleep(10);
  const workload = new Workload(db, { brief, random, diary, saboteur });
  while (standing.pace !== 'close') {
    if (standing.pace === 'rest') {
      const outcome = kind === 'plain' && attempt(db, 'share', () => workload.share());
      if (outcome === 'stuck') return;
      if (outcome !== 'failed') diary.note('resting');
      do await sleep(20);
      while (standing.pace === 'rest' && outcome !== 'failed');
      continue;
    }
    const operation = workload.choose();
    if (attempt(db, operation, () => workload[operation]()) === 'stuck') return;
    const commit = random.pick([...workload.committed.values()]);
    if (standing.pace === 'busy' && brief.flushes && commit && !isFlushing && random.chance(0.1))
      void flush(commit);
    await pause();
  }
}

const since = moment();
const db = await connect().catch((error) => {
  if (!error.code?.startsWith('SQLITE_')) throw error;
  diary.note('failed', { operation: 'open', since, kind, code: error.code, message: error.message });
  process.exit(0);
});
prompter.listen();
await work(db);
await Promise.allSettled([db, ...handles.values()].map((handle) => handle.close()));
process.exit(0);
