// Each scenario says how its rounds differ from the usual one. The seed decides the rest.
import { PAGE_SIZES } from './inside/workload.js';

const TRACKED = ['wasm', 'native'];
const ROLLBACK = ['delete', 'truncate', 'persist'];
const ON_REPLICATOR = { killReplicator: 1.5, crashReplicator: 3, freezeReplicator: 1 };
const ON_WRITER = { killWriter: 4, crashWriter: 3, freezeWriter: 1 };
const KILLS = { ...ON_REPLICATOR, ...ON_WRITER, killBoth: 0.7 };

/** With no journal on disk SQLite itself does not survive a kill, so only the replicator is killed. */
const FRAGILE = { faults: { ...ON_REPLICATOR, freezeWriter: 1 }, faultCount: 8, ending: 'close', daemons: 1 };

export const SCENARIOS = {
  /** One replicator outlives many writers, which mostly load nothing but the C VFS and so start quickly. */
  writers: (random) => ({
    writers: random.pick([1, 1, 2]),
    kinds: ['native', 'native', 'native', 'native', 'wasm', 'plain'],
    daemons: 1,
    lean: true,
    flushes: false,
    rows: 400,
    faults: { killWriter: 12, crashWriter: 2, crashReplicator: 1 },
    faultCount: 50,
  }),
  /** One tracked writer with no busy timeout: any SQLITE_BUSY is the replicator's fault. */
  rollback: () => ({ journalModes: ROLLBACK, kinds: ['wasm', 'wasm', 'native'] }),
  wal: () => ({ journalModes: ['wal'] }),
  untracked: (random) => ({
    writers: 2,
    kinds: ['plain', ...TRACKED, ...TRACKED],
    journalModes: random.pick([ROLLBACK, ['wal']]),
  }),
  bucket: () => ({
    lean: false,
    faults: { changeMood: 12, latePuts: 4, rivalHost: 0.1, killReplicator: 2, killWriter: 2 },
    mostHeads: 3,
  }),
  /** Writers of all kinds take turns, each after the last was killed. */
  modes: () => ({ kinds: [...TRACKED, 'plain'], exclusive: 0.5 }),
  crowd: () => ({ writers: 3, kinds: [...TRACKED, ...TRACKED, 'plain'] }),
  attached: (random) => ({ attached: true, writers: random.between(1, 2), daemons: random.between(0, 1) }),
  memory: (random) => ({ ...FRAGILE, journalModes: random.pick([['memory'], ['memory', 'wal', 'delete']]) }),
  'no-journal': (random) => ({ ...FRAGILE, journalModes: random.pick([['off'], ['off', 'memory', 'wal']]) }),
  spool: () => ({ faults: { ...KILLS, deleteSpool: 24, reboot: 2 } }),
  state: () => ({
    daemons: 1,
    faults: { ...ON_WRITER, deleteState: 6, freezeReplicator: 1 },
    faultCount: 10,
  }),
  'full-spool': () => ({ smallDisk: 'spool', faults: { ...KILLS, fillDisk: 20 }, faultCount: 12 }),
  'full-disk': () => ({ smallDisk: 'everything', faults: { ...KILLS, fillDisk: 20 }, faultCount: 12 }),
  replaced: () => ({ daemons: 1, faults: { swapDatabase: 2, loseDatabase: 1 }, faultCount: 3 }),
  clock: () => ({ faults: { ...KILLS, clockForward: 6, clockBack: 6 } }),
  /** Captures span several packs and pauses, and the bound on disk is more than its allowance. */
  large: () => ({
    large: true,
    lean: false,
    mostHeads: 2,
    rows: 3000,
    bodySize: 4000,
    faults: { crashReplicator: 2, killWriter: 1, crashWriter: 1, changeMood: 1 },
    faultCount: 6,
    interval: 500,
  }),
};

/** These do little but kill, and a long run plays them more often. */
export const KILLING = [...Array(10).fill('writers'), 'rollback', 'wal', 'untracked', 'modes', 'crowd'];

export function planRound(scenario, seed, random) {
  const plan = {
    writers: 1,
    kinds: TRACKED,
    journalModes: [...ROLLBACK, 'wal', 'wal'],
    /** How likely a lone writer is to keep `locking_mode=EXCLUSIVE` all its life. */
    exclusive: 0.2,
    /** With none, each writer starts its own replicator. */
    daemons: random.pick([0, 1, 1, 1, 2]),
    pageSize: PAGE_SIZES[seed % PAGE_SIZES.length],
    autoVacuum: random.between(0, 2),
    rows: random.pick([400, 400, 1000]),
    bodySize: 1000,
    /** How likely a process is to dawdle at a step. */
    dawdling: random.pick([0.01, 0.03, 0.06]),
    flushes: random.chance(0.6),
    /** Whether to do without the AWS SDK and the command line. See inside/thin-store.js. */
    lean: random.chance(0.85),
    faults: KILLS,
    faultCount: 18,
    /** How many heads may pass between two faults. */
    mostHeads: 10,
    ending: random.pick(['close', 'kill']),
    interval: random.pick([10, 30, 60]),
    ...SCENARIOS[scenario](random),
  };
  const atLeastOnce = Object.keys(plan.faults);
  const more = Array.from({ length: plan.faultCount - atLeastOnce.length }, () =>
    random.weighted(plan.faults),
  );
  plan.faults = random.shuffled([...atLeastOnce, ...more]);
  plan.options = {
    interval: plan.interval,
    historyInterval: 500,
    closeTimeout: 2000,
    maxRequestsPerSecond: 1000,
    chunkSize: random.pick([4096, 16_384, 65_536, 65_536, 65_536, 262_144]),
  };
  return plan;
}
