import { existsSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { eventMaker, INSERT, SCHEMA } from './events.js';
import { CACHE } from './peer.js';

export const MIB = 1 << 20;
const FIRST_EVENT = Date.UTC(2024, 0, 1);

/** A database of about this size, the same on every machine. It is made once, and must not be changed. */
export function sampleOf(mebibytes) {
  const path = join(CACHE, `events-${mebibytes}.db`);
  if (!existsSync(path)) {
    mkdirSync(CACHE, { recursive: true });
    rmSync(`${path}-draft`, { force: true });
    fill(`${path}-draft`, mebibytes);
    renameSync(`${path}-draft`, path);
  }
  return path;
}

function fill(path, mebibytes) {
  const db = new Database(path).exec(`pragma synchronous = off; ${SCHEMA}`);
  const insert = db.prepare(INSERT);
  const next = eventMaker(1);
  let count = 0;
  const addRows = db.transaction(() => {
    for (let n = 0; n < 1000; n++) insert.run(FIRST_EVENT + 1237 * count++, ...next());
  });
  while (statSync(path).size < mebibytes * MIB) addRows();
  // Litestream replicates no other mode.
  db.pragma('journal_mode = wal');
  db.close();
}

/** Asks native SQLite. */
export function inspect(path, look) {
  const db = new Database(path, { fileMustExist: true });
  try {
    return look(db);
  } finally {
    db.close();
  }
}

export const rowsIn = (path) => inspect(path, (db) => db.prepare('select max(id) from event').pluck().get());
