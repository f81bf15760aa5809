import { lstatSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'boule';
import { onTestFinished } from 'vitest';
import { startS3 } from './s3.js';
import { scratch } from './scratch.js';

/** Opens a database that is closed when the test ends. Its events gather in `snapshots` and `errors`. */
export async function openWatched(file, options) {
  const db = await open(file, options);
  const seen = { snapshots: [], errors: [] };
  db.on('snapshot', (snapshot) => seen.snapshots.push(snapshot)).on('error', (error) =>
    seen.errors.push(error),
  );
  onTestFinished(() => db.close().catch(() => 'the test has had its say'));
  return Object.assign(db, seen);
}

/** A folder for `file`, and a `url` for it: in S3 behind a proxy, or in a directory. */
export async function site(store = 's3') {
  const folder = scratch();
  const s3 = store === 's3' ? await startS3() : undefined;
  const url = s3?.url('app') ?? join(folder, 'bucket', 'app');
  const file = join(folder, 'app.db');
  const bucket = s3 ? { s3: s3.options } : {};
  const options = { replicateTo: url, interval: 50, ...bucket };
  return {
    ...{ folder, file, url, s3, bucket, options },
    proxy: s3?.proxy,
    env: s3?.env,
    open: (more = {}, path = file) => openWatched(path, { ...options, ...more }),
  };
}

/** SQL that adds `count` rows of `size` bytes, which do not compress, to the table `t(id, body)`. */
export const noisyRows = (count, size) => `
  create table if not exists t(id integer primary key, body);
  with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})
  insert into t(body) select randomblob(${size}) from n;`;

/** The disk space under `path`, which may be changing. */
export function diskUse(path) {
  try {
    const stats = lstatSync(path);
    if (!stats.isDirectory()) return stats.blocks * 512;
    return readdirSync(path).reduce((sum, name) => sum + diskUse(join(path, name)), 0);
  } catch {
    return 0;
  }
}
