import type { Clock } from '../../snapshot/clock.js';
import type { Manifest } from '../../snapshot/format/manifest.js';
import { nextClosing, planCompaction } from '../../snapshot/history/compaction.js';
import type { SurveyOptions } from '../../snapshot/history/pack-survey.js';
import type { Repository } from '../../snapshot/repository.js';

const PAUSE = 5 * 60_000;

/** Times a database's compactions: after writes, shortly before the head becomes a long-lived point. */
export class Compactor {
  readonly #clock: Clock;
  /** The time depends on the policy, which only a head tells. */
  #due: number | 'unplanned' | undefined;
  #lastRun: number;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#lastRun = clock.elapsed();
  }

  packsWritten(): void {
    this.#due ??= 'unplanned';
  }

  isDue(): boolean {
    if (this.#due === undefined || this.#clock.elapsed() - this.#lastRun < PAUSE) return false;
    return this.#due === 'unplanned' || this.#clock.now() >= this.#due;
  }

  /** The chunks to upload again, if it is time. */
  async runIfTime(repository: Repository, head: Manifest, options: SurveyOptions): Promise<number[]> {
    if (this.#due === 'unplanned') {
      const closing = nextClosing(head, this.#clock.now());
      // Chance spreads the work of many databases.
      this.#due = closing && closing.from + (Math.random() * (closing.until - closing.from)) / 2;
    }
    if (!this.isDue()) return [];
    this.#due = undefined;
    return this.run(repository, head, options);
  }

  async run(repository: Repository, head: Manifest, options: SurveyOptions): Promise<number[]> {
    this.#lastRun = this.#clock.elapsed();
    const { chunks, partial } = await planCompaction(repository, head, options);
    if (partial) this.#due = this.#clock.now();
    return chunks;
  }
}
