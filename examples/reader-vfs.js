// Queries a bucket from plain wa-sqlite, through the reader VFS.
//   node examples/reader-vfs.js s3://bucket/prod/app "select count(*) from note"
import { readFileSync } from 'node:fs';
import { openReplica } from 'boule';
import { ReaderVFS } from 'boule/vfs';
import { Factory } from 'wa-sqlite';
import createModule from 'wa-sqlite/dist/wa-sqlite-async.mjs';

const [url, sql = 'select type, name from sqlite_schema'] = process.argv.slice(2);
if (!url) {
  console.error('Usage: node examples/reader-vfs.js URL [SQL]');
  process.exit(2);
}

const wasmBinary = readFileSync(new URL(import.meta.resolve('wa-sqlite/dist/wa-sqlite-async.wasm')));
const module = await createModule({ wasmBinary });
const sqlite3 = Factory(module);

// The replica polls and caches. The VFS shows its current snapshot to SQLite.
const replica = await openReplica(url);
const vfs = new ReaderVFS('bucket', module, replica);
sqlite3.vfs_register(vfs, true);

const db = await sqlite3.open_v2('any-name');
try {
  // This build can run only one call at a time, so await each before making the next.
  await sqlite3.exec(db, sql, (row, columns) => {
    console.log(Object.fromEntries(columns.map((name, at) => [name, row[at]])));
  });
} catch (error) {
  console.error((vfs.lastError ?? error).message);
  process.exitCode = 1;
} finally {
  await sqlite3.close(db);
  await replica.close();
}
