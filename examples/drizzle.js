// Replicates a database that Drizzle opens by itself, and reads a restored copy through open().
//   node examples/drizzle.js [URL]
import Database from 'better-sqlite3';
import { open, replicate, restore } from 'boule';
import { drizzle } from 'drizzle-orm/better-sqlite3';
import { integer, sqliteTable, text } from 'drizzle-orm/sqlite-core';
import { places } from './places.js';

const note = sqliteTable('note', { id: integer().primaryKey(), body: text().notNull() });
const { file, copy, replicateTo } = places();

const replication = await replicate(file, { replicateTo, restoreIfMissing: true, driver: Database });

const db = drizzle(file);
db.run('create table if not exists note(id integer primary key, body text not null)');
await db.insert(note).values({ body: 'Hello from Drizzle' });

await replication.flush();
console.log(`Writes are ${replication.status().tracking}.`);
db.$client.close();
await replication.close();

// Drizzle takes the database from open() as well, with or without replicateTo.
await restore(replicateTo, copy);
const restored = drizzle(await open(copy));
console.log('Restored:', await restored.select().from(note));
await restored.$client.close();
