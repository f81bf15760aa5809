import PQueue from 'p-queue';
import { type Clock, systemClock } from '../snapshot/clock.js';
import { IndexCache } from '../snapshot/read/index-cache.js';
import { RequestBudget } from '../snapshot/request-budget.js';

export const DEFAULT_REQUESTS_PER_SECOND = 30;

/** A scan of more than this is long work. */
const LONG_SCAN_BYTES = 32 << 20;

/** What the databases of one process share. It bounds their bill, their memory and their descriptors. */
export class Workshop {
  readonly clock: Clock;
  readonly budget: RequestBudget;
  readonly indexCache: IndexCache = new IndexCache();
  /** Each holds one pack in memory. */
  readonly packUploads: PQueue = new PQueue({ concurrency: 6 });
  // Long scans have their own lane, so that a huge database never keeps a small one waiting.
  readonly #longCaptures = new PQueue({ concurrency: 1 });
  readonly #shortCaptures = new PQueue({ concurrency: 4 });

  constructor(clock: Clock = systemClock) {
    this.clock = clock;
    this.budget = new RequestBudget(DEFAULT_REQUESTS_PER_SECOND, clock);
  }

  captureLane(bytesToRead: number): PQueue {
    return bytesToRead > LONG_SCAN_BYTES ? this.#longCaptures : this.#shortCaptures;
  }
}
