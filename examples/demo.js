// Writes a database, replicates it, follows it with a replica, deletes it, restores it, and compares the bytes.
//   npm start
//   npm start -- s3://bucket/demo/
import { createHash, randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { open, openReplica, restore } from 'boule';

const folder = mkdtempSync(join(tmpdir(), 'boule-demo-'));
const file = join(folder, 'app.db');
const target = process.argv[2] ?? join(folder, 'bucket', 'app');
// A repository gets a fresh name, so that the demo can run again.
const replicateTo = target.endsWith('/') ? `${target}demo-${randomUUID().slice(0, 8)}` : target;

const sha256 = () => createHash('sha256').update(readFileSync(file)).digest('hex');

try {
  // If an earlier run left a database under this name, carry on from it.
  const db = await open(file, { replicateTo, restoreIfMissing: true });
  db.pragma('journal_mode = wal');
  db.exec('create table if not exists note(id integer primary key, body text)');
  const insert = db.prepare('insert into note(body) values (?)');
  db.transaction(() => {
    for (let n = 1; n <= 20_000; n++) insert.run(`Note ${n}, reference ${randomUUID()}`);
  })();
  const snapshot = await db.flush();
  console.log(`Wrote 20,000 rows, and replicated them to ${snapshot.url} as snapshot ${snapshot.sequence}`);

  const replica = await openReplica(replicateTo);
  const newest = replica.prepare('select body from note order by id desc limit 1').pluck();
  for (const body of ['flour', 'water', 'salt']) {
    insert.run(body);
    const { sequence } = await replica.waitFor(await db.flush());
    console.log(`Wrote "${body}", and a replica read "${await newest.get()}" from snapshot ${sequence}`);
  }
  await replica.close();
  await db.close();

  const before = sha256();
  rmSync(file);
  rmSync(`${file}-boule`, { recursive: true });
  console.log(`Deleted the file, whose SHA-256 was ${before}`);

  await restore(replicateTo, file);
  const after = sha256();
  console.log(`Restored it, and its SHA-256 is     ${after}`);
  console.log(after === before ? 'They match.' : 'They differ.');
  process.exitCode = after === before ? 0 : 1;
} catch (error) {
  console.error(`${error.code}: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(folder, { recursive: true, force: true });
}
