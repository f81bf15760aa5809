import { DatabaseReplicator, type Listeners } from './database-replicator.js';
import { type FlushRequest, flush } from './flush.js';
import type { Settings } from './settings.js';
import { DEFAULT_REQUESTS_PER_SECOND, Workshop } from './workshop.js';

/** All the databases that one process replicates. */
export class Replicator {
  readonly workshop: Workshop;
  readonly #databases = new Set<DatabaseReplicator>();

  constructor(workshop: Workshop = new Workshop()) {
    this.workshop = workshop;
  }

  add(settings: Settings, listeners?: Listeners): DatabaseReplicator {
    const database = new DatabaseReplicator(settings, this.workshop, listeners);
    this.#databases.add(database);
    this.#setBudget();
    return database;
  }

  async remove(database: DatabaseReplicator): Promise<void> {
    this.#databases.delete(database);
    await database.stop();
    this.#setBudget();
  }

  /** Flushes every database within its `closeTimeout`, and stops. Returns the errors of those that failed. */
  async finish({ whileProgressing }: Pick<FlushRequest, 'whileProgressing'> = {}): Promise<unknown[]> {
    const results = await Promise.allSettled(
      [...this.#databases].map((database) => {
        const { path, url, spoolDir, closeTimeout } = database.settings;
        return flush(path, { url, spoolDir, timeout: closeTimeout, whileProgressing }).finally(() =>
          this.remove(database),
        );
      }),
    );
    return results.flatMap((result) => (result.status === 'rejected' ? [result.reason] : []));
  }

  /** There is one budget, so of the bounds that its databases ask for, the lowest holds. */
  #setBudget(): void {
    let lowest: number | undefined;
    for (const { settings } of this.#databases) {
      if (settings.maxRequestsPerSecond) lowest = Math.min(lowest ?? Infinity, settings.maxRequestsPerSecond);
    }
    this.workshop.budget.maxRequestsPerSecond = lowest ?? DEFAULT_REQUESTS_PER_SECOND;
  }
}
