// Replicates a database that better-sqlite3 writes, and reads a restored copy.
//   node examples/better-sqlite3.js [URL]
import Database from 'better-sqlite3';
import { replicate, restore } from 'boule';
import { places } from './places.js';

const { file, copy, replicateTo } = places();

// The one added line. It comes before any connection is opened.
const replication = await replicate(file, { replicateTo, restoreIfMissing: true, driver: Database });

const db = new Database(file);
db.pragma('journal_mode = wal');
db.exec('create table if not exists note(body text)');
db.prepare('insert into note values (?)').run('Hello from better-sqlite3');

await replication.flush();
console.log(`Writes are ${replication.status().tracking}.`);
db.close();
await replication.close();

await restore(replicateTo, copy);
const restored = new Database(copy);
console.log('Restored:', restored.prepare('select body from note').pluck().all());
restored.close();
