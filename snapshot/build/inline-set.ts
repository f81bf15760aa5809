import { leafOf } from '../format/geometry.js';
import type { Hash } from '../format/ids.js';
import type { InlineChunk } from '../format/manifest.js';

/**
 * Whatever is inline now, the next snapshot uploads again: in its manifest, or in a pack with the
 * leaves over it. That cost is the weight. With one more chunk and a root it stays under 300 KiB.
 */
export const MAX_OWN_WEIGHT = 220 * 1024;
/** Chunks that did not change stay only up to this, which leaves room for two more. */
export const MAX_CARRIED_WEIGHT = 144 * 1024;

const ENTRY_WEIGHT = 48;
const LEAF_WEIGHT = 13 * 1024;
const MAX_RESIDENT_BYTES = 65 * 1024;

/** Every reader needs the first chunk, for SQLite's header and schema, so it stays in the manifest. */
export function isResident(number: number, chunk: InlineChunk): boolean {
  return number === 0 && chunk !== 'zero' && chunk.blob.length <= MAX_RESIDENT_BYTES;
}

/** Chunks meant for a manifest, and what they weigh. */
export class InlineSet {
  readonly chunks = new Map<number, InlineChunk>();
  readonly #hashes = new Set<Hash>();
  readonly #leaves = new Set<number>();
  #bytes = 0;

  add(number: number, chunk: InlineChunk): void {
    this.chunks.set(number, chunk);
    if (!isResident(number, chunk)) this.#leaves.add(leafOf(number));
    if (chunk === 'zero' || this.#hashes.has(chunk.hash)) return;
    this.#hashes.add(chunk.hash);
    this.#bytes += chunk.blob.length;
  }

  /** A root at level 0 is the only leaf, and is in the manifest anyway. */
  weight(rootLevel: number): number {
    return (
      this.#bytes + this.chunks.size * ENTRY_WEIGHT + (rootLevel > 0 ? this.#leaves.size * LEAF_WEIGHT : 0)
    );
  }
}
