import { LRUCache } from 'lru-cache';
import type { Hash } from '../../../snapshot/format/ids.js';

/**
 * Chunks by hash. It copies each into a buffer of its own, and reuses the buffers of those that it drops:
 * left to the garbage collector, they would pile up to twice the limit during a scan.
 */
export class MemoryCache {
  readonly maxBytes: number;
  readonly #chunks: LRUCache<Hash, Uint8Array>;
  #spare: Uint8Array | undefined;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
    this.#chunks = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (content) => content.length,
      dispose: (content) => {
        this.#spare = content;
      },
    });
  }

  /** The bytes are valid only until the next `set`. */
  get(hash: Hash): Uint8Array | undefined {
    return this.#chunks.get(hash);
  }

  set(hash: Hash, content: Uint8Array): void {
    if (this.#chunks.get(hash)) return;
    const copy = this.#spare?.length === content.length ? this.#spare : new Uint8Array(content.length);
    this.#spare = undefined;
    copy.set(content);
    this.#chunks.set(hash, copy);
  }

  clear(): void {
    this.#chunks.clear();
  }
}
