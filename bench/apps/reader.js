// The app that queries a bucket: through Boule's replica, or through better-sqlite3 on Litestream's VFS.
import { setTimeout as sleep } from 'node:timers/promises';
import { LOOK_UP, SCAN } from '../harness/events.js';
import { now, serve } from '../harness/processes.js';

let db;
let isSynchronous;

serve({
  /** Loading the code is part of a cold start. */
  async open({ url, extension }) {
    const started = now();
    isSynchronous = extension !== undefined;
    if (extension) {
      process.env.SQLITE_USE_URI = '1';
      const { default: Database } = await import('better-sqlite3');
      new Database(':memory:').loadExtension(extension, 'sqlite3_litestreamvfs_init');
      db = new Database('file:app.db?vfs=litestream', { readonly: true });
    } else {
      db = await (await import('boule')).openReplica(url);
    }
    return now() - started;
  },

  async lookUp(id) {
    const started = now();
    const row = await db.prepare(LOOK_UP).get(id);
    return { row, ms: now() - started };
  },

  /** Reads the table from its start, to its end or for `seconds`. */
  async scan(seconds) {
    const started = now();
    const ids = [];
    for await (const id of db.prepare(SCAN).pluck().iterate()) {
      ids.push(id);
      if (now() - started > seconds * 1000) break;
    }
    return { ids, seconds: (now() - started) / 1000 };
  },

  /** Lookups a second, of rows that have been read before. A synchronous driver is not made to await. */
  async warm({ ids, seconds, inTransaction }) {
    const lookUp = db.prepare(LOOK_UP);
    const lookUpFor = async (milliseconds) => {
      const started = now();
      let count = 0;
      do {
        for (const id of ids) {
          const row = isSynchronous ? lookUp.get(id) : await lookUp.get(id);
          if (row.id !== id) throw new Error('The wrong row');
        }
        count += ids.length;
      } while (now() - started < milliseconds);
      return (1000 * count) / (now() - started);
    };
    const measure = () => lookUpFor(500 * seconds).then(() => lookUpFor(1000 * seconds));
    if (!inTransaction) return measure();
    if (!isSynchronous) return db.transaction(measure)();
    db.exec('begin');
    return measure().finally(() => db.exec('commit'));
  },

  /** When each new last row was first seen, until `id` is. */
  async watch({ id, timeout }) {
    const last = db.prepare('select max(id) from event').pluck();
    const sightings = [];
    const deadline = now() + timeout;
    while (sightings.at(-1)?.id !== id) {
      if (now() > deadline) throw new Error(`Row ${id} never showed. The last was ${sightings.at(-1)?.id}.`);
      const seen = await last.get();
      if (seen !== sightings.at(-1)?.id) sightings.push({ id: seen, time: now() });
      await sleep(20);
    }
    return sightings;
  },
});
