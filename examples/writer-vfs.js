// For an app that drives wa-sqlite itself: register the writer VFS, and replicate the file.
//   node examples/writer-vfs.js [FILE] [URL]
import { readFileSync } from 'node:fs';
import { replicate } from 'boule';
import { WriterVFS } from 'boule/vfs';
import * as SQLite from 'wa-sqlite';
import createModule from 'wa-sqlite/dist/wa-sqlite.mjs';

const [file = 'app.db', replicateTo = './backup/app'] = process.argv.slice(2);

const wasmBinary = readFileSync(new URL(import.meta.resolve('wa-sqlite/dist/wa-sqlite.wasm')));
const module = await createModule({ wasmBinary });
const sqlite3 = SQLite.Factory(module);
sqlite3.vfs_register(new WriterVFS('boule', module), true);

const replication = await replicate(file, { replicateTo, restoreIfMissing: true });
const db = await sqlite3.open_v2(file);
await sqlite3.exec(db, "create table if not exists note(body text); insert into note values ('hello')");

const { url, sequence } = await replication.flush();
console.log(`${url} is at snapshot ${sequence}, and its writer is ${replication.status().tracking}`);
await sqlite3.close(db);
await replication.close();
