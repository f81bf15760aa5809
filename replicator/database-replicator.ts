import { openRepository } from '../snapshot/repository.js';
import { trackerPath } from '../vfs/tracker/state-paths.js';
import { Lineage } from './lineage.js';
import { Maintenance } from './maintenance/maintenance.js';
import { ReplicationLoop } from './replication-loop.js';
import type { Settings } from './settings.js';
import { Spool } from './spool.js';
import { FileWatch } from './state/file-watch.js';
import { type Failure, readStatus } from './state/status-file.js';
import { describeFailure, StatusBoard, type StatusListener } from './status-board.js';
import { Tenure } from './tenure.js';
import type { Workshop } from './workshop.js';

const FIRST_STANDBY_PAUSE = 20;
const LONGEST_STANDBY_PAUSE = 1000;

export interface Listeners {
  /** Hears what this replicator reports while it is the active one. */
  readonly onStatus?: StatusListener | undefined;
  /** Hears what cannot be put in the status file, because there is no tenure. */
  readonly onFailure?: ((failure: Failure) => void) | undefined;
}

/** Replicates one database in this process: stands by, serves a tenure, and stands by again. */
export class DatabaseReplicator {
  readonly settings: Settings;
  readonly #workshop: Workshop;
  readonly #listeners: Listeners;
  readonly #lineage: Lineage;
  readonly #maintenance: Maintenance;
  readonly #bell: FileWatch;
  readonly #stopping = new AbortController();
  readonly #running: Promise<void>;

  constructor(settings: Settings, workshop: Workshop, listeners: Listeners = {}) {
    this.settings = settings;
    this.#workshop = workshop;
    this.#listeners = listeners;
    this.#lineage = new Lineage(settings.path);
    this.#maintenance = new Maintenance(settings, workshop);
    this.#bell = new FileWatch(trackerPath(settings.path));
    this.#running = this.#run();
  }

  /** Stops without flushing. What is in the spool stays there for the next replicator. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#bell.wake();
    await this.#running;
    this.#bell.close();
  }

  async #run(): Promise<void> {
    let pause = FIRST_STANDBY_PAUSE;
    while (!this.#stopping.signal.aborted) {
      try {
        const tenure = Tenure.tryBegin(this.settings);
        try {
          this.#lineage.repair();
          if (tenure) await this.#serve(tenure);
        } finally {
          tenure?.end();
        }
        if (tenure) pause = FIRST_STANDBY_PAUSE;
      } catch (error) {
        this.#listeners.onFailure?.(describeFailure(this.settings.path, error, this.#workshop.clock.now()));
      }
      if (!this.#stopping.signal.aborted) await this.#pause(pause);
      pause = Math.min(2 * pause, LONGEST_STANDBY_PAUSE);
    }
  }

  async #serve(tenure: Tenure): Promise<void> {
    const { settings } = this;
    const workshop = this.#workshop;
    const { clock } = workshop;
    const trackerId = tenure.tracker.id;
    const budget = workshop.budget.account();
    const repository = await openRepository(settings.repository, settings.bucket, { budget, clock });
    const measure = () => ({ usage: budget.usage(), fencing: repository.fencing() });
    const board = new StatusBoard(settings, trackerId, clock, measure, this.#listeners.onStatus);
    // The lag that a predecessor left is still lag.
    const last = readStatus(settings.path);
    board.update(last?.url === settings.url ? { pendingSince: last.pendingSince, head: last.head } : {});

    const over = new AbortController();
    const signal = AbortSignal.any([this.#stopping.signal, over.signal]);
    const spool = new Spool(settings.path, trackerId);
    const assignment = { settings, workshop, repository, tenure, spool, board, signal };
    const loop = new ReplicationLoop(assignment, this.#lineage, this.#maintenance);
    // The tracker that was watched so far may have been replaced.
    this.#bell.close();
    try {
      await loop.run((milliseconds) => this.#pause(milliseconds));
    } finally {
      over.abort();
      await loop.settled();
      repository.close();
    }
  }

  #pause(milliseconds: number): Promise<void> {
    return this.#bell.orChange((signal) => this.#workshop.clock.sleep(milliseconds, signal));
  }
}
