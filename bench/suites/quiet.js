// One commit after a quiet spell, timed until the server has accepted the PUT that holds it.
import { setTimeout as sleep } from 'node:timers/promises';
import { now, until } from '../harness/processes.js';

export const title = 'One commit after a quiet spell';

/** Longer than the ten seconds after which Boule lets go of what keeps it warm. */
const QUIET_MS = 11_000;
/** Under a MiB, so that Litestream's compaction of its first upload disturbs nothing. */
const SMALL = 1;

export async function measure({ lab, contenders, options, results }) {
  const entries = [];
  for (const delay of options.delays) {
    for (const contender of contenders) {
      const [site, link] = [lab.site(SMALL), await lab.link(delay, { counted: true })];
      entries.push({ contender, link, writer: await contender.startWriter(site, link, {}) });
    }
  }
  const count = 2 * options.rounds;
  const started = now();
  const series = entries.map(async (entry, index) => {
    for (let n = 1; n <= count; n++) {
      // The entries take turns, and the commits fall evenly over the second of a polling timer.
      await sleep(started + n * (QUIET_MS + 1000 / count) + index * 2000 - now());
      const name = `Commit to bucket, ${entry.link.name}`;
      const row = { name, unit: 'ms', target: { atMost: 0.25 }, chart: name };
      results.add(row, entry.contender.side, await commitToBucket(entry));
    }
  });
  await Promise.all(series);
  for (const { writer } of entries) await writer.stop();
}

async function commitToBucket({ contender, link, writer }) {
  const [{ time }] = await writer.ask('steady', { workload: 'appends', count: 1 });
  const holdsIt = (put) => put.time > time && put.status === 200 && contender.publishes(put);
  const find = () => link.proxy.requests({ operation: 'put' }).find(holdsIt);
  await until(find, 'a commit to reach the bucket');
  return find().answeredAt - time;
}
