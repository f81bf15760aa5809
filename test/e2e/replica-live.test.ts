import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { follow, openReplica } from 'boule';
import { expect, onTestFinished, test } from 'vitest';
import { AUDIT, createBank } from '../support/bank.js';
import { isRealS3 } from '../support/s3.js';
import { site } from '../support/site.js';
import { startWriter } from '../support/writers.js';

/** LIVE_SECONDS=60 is the full run. The writer stops by itself after two minutes. */
const SECONDS = Number(process.env.LIVE_SECONDS ?? (isRealS3() ? 10 : 0));
const TIMEOUT = 240_000;

test(
  'a replica and a followed file keep up with a nonstop writer, and always balance',
  async () => {
    const { folder, file, url, env, bucket, options, open } = await site();
    const setUp = await open();
    createBank(setUp.exec('pragma journal_mode = wal'));
    await setUp.close();
    const writer = await startWriter({ kind: 'boule', file, options: { ...options, interval: 200 } }, env);

    const settings = { ...bucket, refreshInterval: 100 };
    const path = join(folder, 'followed.db');
    const [replica, follower] = await Promise.all([openReplica(url, settings), follow(url, path, settings)]);
    const native = new Database(path, { readonly: true, timeout: 60_000 });
    onTestFinished(() => Promise.all([native.close(), replica.close(), follower.close()]));
    const errors = [];
    const watch = async (subscription, audit) => {
      const sequences = [];
      subscription
        .on('snapshot', ({ sequence }) => sequences.push(sequence))
        .on('error', (error) => errors.push(error));
      const seen = [0];
      let audits = 0;
      for (
        const end = Date.now() + 1000 * SECONDS;
        Date.now() < end || seen.length < 6;
        await setTimeout(5)
      ) {
        const { balanced, transfers } = await audit.get();
        audits++;
        expect(balanced).toBe(1);
        expect(transfers).toBeGreaterThanOrEqual(seen.at(-1));
        if (transfers > seen.at(-1)) seen.push(transfers);
      }
      expect(sequences).toEqual([...new Set(sequences)].sort((a, b) => a - b));
      expect(seen.length).toBeGreaterThan(SECONDS / 3);
      if (SECONDS >= 60)
        console.log(`${audits} audits of ${seen.length - 1} states, up to ${seen.at(-1)} transfers`);
    };
    await Promise.all([watch(replica, replica.prepare(AUDIT)), watch(follower, native.prepare(AUDIT))]);

    const { commits } = await writer.stop();
    await Promise.all([replica.refresh(), follower.refresh()]);
    const final = { transfers: commits, balanced: 1 };
    expect([await replica.prepare(AUDIT).get(), native.prepare(AUDIT).get()]).toEqual([final, final]);
    expect(native.pragma('integrity_check', { simple: true })).toBe('ok');
    expect(errors).toEqual([]);
  },
  TIMEOUT,
);
