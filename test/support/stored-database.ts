import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { onTestFinished } from 'vitest';
import { scratch } from './scratch.ts';
import { noise, publish, watchedRepository } from './snapshots.ts';

/**
 * A local database of about 1 MiB that does not compress, published once as `app`.
 * `snapshot(sql)` changes it and publishes again. Every snapshot is kept as a history point.
 */
export async function storedDatabase({ setUp = '', ...options } = {}) {
  const { repository, url } = await watchedRepository(options);
  const folder = scratch();
  const path = join(folder, 'app.db');
  const db = new Database(path);
  onTestFinished(() => void db.close());
  db.function('noise', (seed) => noise(2000, seed));
  db.exec(`pragma synchronous = off; ${setUp};
    create table note(id integer primary key, title text, body blob);
    create index note_title on note(title);
    create table small(x);
    insert into small values ('unchanged');
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 500)
      insert into note select i, 'note ' || i, noise(i) from n`);

  // Reading it in this process would drop the connection's locks.
  const bytes = () => execFileSync('cat', [path], { maxBuffer: 1 << 26 });
  let base: unknown;
  async function snapshot(sql = '', instead?) {
    db.exec(sql).pragma('wal_checkpoint(truncate)');
    base = await publish(repository, 'app', instead ?? bytes(), { base });
    await repository.keepPoint('app', base);
  }
  await snapshot();
  return { db, path, folder, root: url, url: `${url}app`, snapshot, bytes };
}
