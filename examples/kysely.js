// Replicates a database that Kysely writes through open(), and reads a restored copy. No driver is needed.
//   node examples/kysely.js [URL]
import { open, restore } from 'boule';
import { Kysely, SqliteDialect } from 'kysely';
import { places } from './places.js';

const { file, copy, replicateTo } = places();

const database = await open(file, { replicateTo, restoreIfMissing: true });

const db = new Kysely({ dialect: new SqliteDialect({ database }) });
await db.schema.createTable('note').ifNotExists().addColumn('body', 'text').execute();
await db.insertInto('note').values({ body: 'Hello from Kysely' }).execute();

await database.flush();
console.log(`Writes are ${database.status().tracking}.`);
await db.destroy();
// Kysely has closed the database, but does not wait for its last upload.
await database.close();

await restore(replicateTo, copy);
const restored = new Kysely({ dialect: new SqliteDialect({ database: await open(copy) }) });
console.log('Restored:', await restored.selectFrom('note').selectAll().execute());
await restored.destroy();
