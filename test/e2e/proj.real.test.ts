import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { restore } from 'boule';
import { expect, test } from 'vitest';
import { headKey } from '#dist/snapshot/format/object-keys.js';
import { bouleJson } from '../support/cli.js';
import { site } from '../support/site.js';

test("Debian's proj.db is changed through the VFS, replicated, and restored byte for byte", async () => {
  const { folder, file, url, s3, env, bucket, open } = await site();
  copyFileSync(process.env.PROJ_DB ?? '/usr/share/proj/proj.db', file);
  const db = await open();
  await db.flush();
  db.exec('create table visit as select code, name from geodetic_crs; drop table usage; vacuum');
  const visits = db.prepare('select count(*) from visit').pluck().get();
  await db.close();

  const copy = join(folder, 'copy.db');
  await restore(url, copy, bucket);
  expect(readFileSync(copy).equals(readFileSync(file))).toBe(true);
  const answer = execFileSync('sqlite3', [copy, 'pragma integrity_check; select count(*) from visit'], {
    encoding: 'utf8',
  });
  expect(answer).toBe(`ok\n${visits}\n`);

  // What the independent client sees is what we say is there.
  const { manifestSize } = await bouleJson(['manifest', url], { env });
  expect((await s3.read(headKey('app'))).length).toBe(manifestSize);
  expect((await s3.objects('packs/')).length).toBeGreaterThan(0);
});
