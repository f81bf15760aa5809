import { setTimeout } from 'node:timers/promises';
import { Replicator } from '../../replicator/replicator.js';
import { describeFailure } from '../../replicator/status-board.js';
import { parseDuration } from '../../snapshot/duration.js';
import { BouleError } from '../../snapshot/error.js';
import type { Config } from './config/config-file.js';
import { Discovery, type Findings } from './discovery/discovery.js';
import { inSlices } from './in-slices.js';
import type { Log } from './log.js';
import { Member, type MemberContext, Totals } from './member.js';
import { serveMonitor } from './monitor/server.js';
import { type Survey, surveyMembers } from './monitor/survey.js';

const DEFAULT_MAX_LAG = 5 * 60_000;
const SHORTEST_PAUSE = 1000;
const LONGEST_PAUSE = 30_000;
/** Looking for databases gets about a hundredth of one core. */
const PAUSE_PER_COST = 100;

/** Replicates whatever databases its sources stand for, as they come and go. */
export class Daemon {
  readonly #config: Config;
  readonly #context: MemberContext;
  readonly #discovery: Discovery;
  readonly #members = new Map<string, Member>();
  #findings: Findings = { databases: new Map(), omissions: [], missing: [] };

  constructor(config: Config, log: Log, onProgress?: MemberContext['onProgress']) {
    this.#config = config;
    this.#context = { replicator: new Replicator(), log, totals: new Totals(), onProgress };
    const { maxRequestsPerSecond } = config.options;
    // Each database sets it too, but there may be none yet.
    if (maxRequestsPerSecond)
      this.#context.replicator.workshop.budget.maxRequestsPerSecond = maxRequestsPerSecond;
    this.#discovery = new Discovery(config.sources);
  }

  /** Runs until `signal` aborts, and then flushes. Rejects if any commit was left behind. */
  async run(signal: AbortSignal): Promise<void> {
    const { log } = this.#context;
    const { listen, maxLag } = this.#config.options;
    // Before any database, so that a port in use stops the daemon while it has nothing to finish.
    const monitor =
      listen === undefined
        ? undefined
        : await serveMonitor(listen, parseDuration(maxLag) ?? DEFAULT_MAX_LAG, () => this.#survey());
    try {
      await this.#discover();
      log.write('info', 'started', { pid: process.pid, databases: this.#members.size, listen: monitor?.url });
      let pause = SHORTEST_PAUSE;
      while (!signal.aborted) {
        await setTimeout(pause, undefined, { signal }).catch(() => 'stopping');
        // The look after the signal finds a database that was made just before it.
        const cost = await this.#discover();
        pause = Math.min(LONGEST_PAUSE, Math.max(SHORTEST_PAUSE, cost * PAUSE_PER_COST));
      }
    } finally {
      await this.#finish().finally(() => monitor?.close());
    }
  }

  /** Returns what the look cost, in milliseconds. */
  async #discover(): Promise<number> {
    const { findings, cost } = await this.#discovery.look();
    if (findings === this.#findings) return cost;
    const known = new Set(this.#findings.omissions.map(({ path, reason }) => `${path}\0${reason}`));
    for (const { path, reason } of findings.omissions) {
      if (!known.has(`${path}\0${reason}`)) this.#context.log.write('warn', 'skipped', { path, reason });
    }
    this.#findings = findings;
    const gone = [...this.#members].filter(
      ([path, { settings }]) => findings.databases.get(path) !== settings,
    );
    for (const [path] of gone) this.#members.delete(path);
    await Promise.all(gone.map(([, member]) => member.remove()));
    await inSlices(this.#admit(findings));
    return cost;
  }

  *#admit({ databases }: Findings): Generator<void, void> {
    for (const [path, settings] of databases) {
      if (this.#members.has(path)) continue;
      this.#members.set(path, new Member(settings, this.#context));
      yield;
    }
  }

  async #survey(): Promise<Survey> {
    const { replicator, totals } = this.#context;
    const { budget } = replicator.workshop;
    const { value: databases } = await inSlices(surveyMembers([...this.#members.values()]));
    return {
      databases,
      missing: this.#findings.missing,
      skipped: this.#findings.omissions.length,
      totals,
      usage: budget.usage(),
      maxRequestsPerSecond: budget.maxRequestsPerSecond,
    };
  }

  async #finish(): Promise<void> {
    const { replicator, log } = this.#context;
    const databases = this.#members.size;
    log.write('info', 'stopping', { databases });
    const leftBehind = await replicator.finish();
    for (const { settings, error } of leftBehind) {
      const { code, message } = describeFailure(settings.path, error, Date.now());
      log.write('error', 'not-flushed', { path: settings.path, url: settings.url, code, message });
    }
    log.write('info', 'stopped', { databases, notFlushed: leftBehind.length });
    const [first] = leftBehind;
    if (!first) return;
    if (leftBehind.length === 1) throw first.error;
    const { code } = describeFailure(first.settings.path, first.error, Date.now());
    throw new BouleError(
      code,
      `${leftBehind.length} of ${databases} databases have commits that the bucket lacks.`,
      {
        hint: 'The log names them. They are safe in their files, and go up when the daemon next runs.',
      },
    );
  }
}
