// A writer that commits nonstop: alone, with Boule, and with Litestream.
import { statSync } from 'node:fs';
import { startWriter } from '../harness/contenders.js';
import { alternate, settleDisk } from '../harness/lab.js';
import { cpuSeconds, peakMemory, untilCalm } from '../harness/processes.js';
import { MIB } from '../harness/sample.js';

export const title = 'A saturating writer';

const FULL = { name: 'WAL, FULL', pragmas: ['synchronous = full'], keeps: 0.95, isWal: true };
const NORMAL = { name: 'WAL, NORMAL', pragmas: [], keeps: 0.85, isWal: true };
const JOURNAL = {
  name: 'journal, FULL',
  pragmas: ['journal_mode = delete', 'synchronous = full'],
  keeps: 0.95,
};
const CASES = [
  [JOURNAL, 'appends'],
  [FULL, 'appends'],
  [FULL, 'updates'],
  [NORMAL, 'appends'],
  [NORMAL, 'updates'],
];
const ENGINES = ['better-sqlite3', 'open()'];
const LEAD_IN = 1;

export async function measure(context) {
  for (const [mode, workload] of CASES) {
    const entries = await startAll(context, mode);
    for (const entry of alternate(entries, context.options.rounds)) {
      const trial = await saturate(entry, workload, context.options.seconds);
      record(context.results, entry, trial, mode, `${mode.name}, ${workload}`);
    }
    for (const { writer, site } of entries) {
      await writer.stop();
      site.removeFiles();
    }
  }
}

async function startAll({ lab, contenders: [boule, litestream], options }, { pragmas, isWal }) {
  const link = await lab.link(0);
  const entries = ENGINES.flatMap((engine) => [{ engine }, { engine, contender: boule }]);
  if (isWal) entries.push({ engine: ENGINES[0], contender: litestream });
  for (const entry of entries) {
    const { engine, contender } = entry;
    entry.site = lab.site(options.sizes[0]);
    // Litestream's advice for heavy writing is to leave checkpoints to it.
    const advised = contender === litestream ? ['wal_autocheckpoint = 0'] : [];
    const start = contender?.startWriter ?? startWriter;
    entry.writer = await start(entry.site, link, { engine, pragmas: [...pragmas, ...advised] });
    entry.writer.pause?.();
  }
  return entries;
}

async function saturate({ writer, site, contender }, workload, seconds) {
  const pid = writer.replicatorPid;
  await writer.resume?.();
  settleDisk();
  let wal = 0;
  const sampleWal = () => {
    wal = Math.max(wal, (statSync(`${site.file}-wal`, { throwIfNoEntry: false })?.size ?? 0) / MIB);
  };
  const sampler = setInterval(sampleWal, 100);
  const cpuBefore = pid && cpuSeconds(pid);
  const trial = await writer.ask('saturate', { workload, seconds, leadIn: LEAD_IN });
  clearInterval(sampler);
  sampleWal();
  if (!pid) return trial;
  const cores = (cpuSeconds(pid) - cpuBefore) / (seconds + LEAD_IN);
  // A replicator could look cheap by falling behind.
  const lag = contender.side === 'boule' ? (await writer.ask('status')).lag : undefined;
  await (contender.side === 'boule' ? writer.ask('flush') : untilCalm(pid));
  writer.pause?.();
  return { ...trial, wal, cores, lag, memory: peakMemory(pid) };
}

function record(results, { engine, contender }, trial, mode, name) {
  const side = contender?.side;
  const unit = 'commits/s';
  if (side !== 'other') {
    const row = {
      name: `${name}: ${engine}`,
      unit,
      against: 'no replication',
      target: { atLeast: mode.keeps },
    };
    results.add(row, side ?? 'other', trial.rate);
  }
  if (!contender && mode !== NORMAL) {
    const row = { name: `${name}: open() alone`, unit, against: ENGINES[0], target: { atLeast: 0.8 } };
    results.add(row, engine === 'open()' ? 'boule' : 'other', trial.rate);
  }
  if (!contender || engine !== ENGINES[0] || mode === JOURNAL) return;
  const chart = (label) => (mode === NORMAL ? `${label}, ${name.split(', ').at(-1)}` : undefined);
  const target = { below: 1 };
  results.add(
    { name: `${name}: against Litestream`, unit, chart: chart('Commits a second') },
    side,
    trial.rate,
  );
  results.add(
    { name: `${name}: p99 commit`, unit: 'ms', target, chart: chart('p99 commit') },
    side,
    trial.p99,
  );
  results.add(
    { name: `${name}: worst commit`, unit: 'ms', target, chart: chart('Worst commit') },
    side,
    trial.worst,
  );
  results.add({ name: `${name}: peak WAL`, unit: 'MiB', target, chart: chart('Peak WAL') }, side, trial.wal);
  if (mode !== NORMAL) return;
  results.add({ name: `${name}: replicator's CPU`, unit: 'cores' }, side, trial.cores);
  results.add(
    { name: `${name}: replicator's memory`, unit: 'MiB', target: { limit: 200 } },
    side,
    trial.memory,
  );
  if (side === 'boule') results.add({ name: `${name}: lag at the end`, unit: 'ms' }, side, trial.lag);
}
