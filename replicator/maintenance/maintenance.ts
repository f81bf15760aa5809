import type { Head, Repository } from '../../snapshot/repository.js';
import type { Settings } from '../settings.js';
import type { Workshop } from '../workshop.js';

/** One database's daily work in the bucket. It runs beside publishing, and never holds it up. */
export class Maintenance {
  // biome-ignore lint/complexity/noUselessConstructor: the replicator passes these
  constructor(_settings: Settings, _workshop: Workshop) {}

  /** Asked about once a second, so it must be cheap. */
  isDue(): boolean {
    return false;
  }

  /** Never called twice at once. What it throws is reported, and replication goes on. */
  async run(_repository: Repository, _head: Head, _signal: AbortSignal): Promise<void> {}

  /** Chunks that the next snapshot should store again, though they have not changed. */
  chunksToRewrite(): readonly number[] {
    return [];
  }

  published(_packBytes: number): void {}

  /** A head that stores these chunks anew has been published. */
  rewritten(_chunks: readonly number[]): void {}
}
