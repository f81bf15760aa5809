import { LRUCache } from 'lru-cache';
import type { Hash } from '../format/ids.js';
import { decodeNode, type IndexNode } from '../format/index-node.js';

/** The indexes of about 20 GiB of databases. */
const DEFAULT_BYTES = 16 * 1024 * 1024;
/** A decoded node is several times larger, so only those in current use are kept that way. */
const DECODED_NODES = 32;
const ENTRY_OVERHEAD = 256;

/**
 * Index nodes by hash, for any number of databases.
 *
 * It says what a node holds, never that a node is stored: a reader comes here only with a hash from
 * a manifest that it has. So the nodes of a build that was never uploaded are harmless.
 */
export class IndexCache {
  /** Requests under way, which never reject, so that readers of one node share a request. */
  readonly fetching = new Map<Hash, Promise<void>>();
  readonly #encoded: LRUCache<Hash, Uint8Array>;
  readonly #decoded = new LRUCache<Hash, IndexNode>({ max: DECODED_NODES });

  constructor(maxBytes = DEFAULT_BYTES) {
    this.#encoded = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: (bytes) => bytes.length + ENTRY_OVERHEAD,
    });
  }

  get(hash: Hash): Uint8Array | undefined {
    return this.#encoded.get(hash);
  }

  /** `bytes` must match `hash`, and must not be a view of something larger. */
  set(hash: Hash, bytes: Uint8Array): void {
    this.#encoded.set(hash, bytes);
  }

  decode(hash: Hash, bytes: Uint8Array): IndexNode {
    const node = this.#decoded.get(hash) ?? decodeNode(bytes);
    this.#decoded.set(hash, node);
    return node;
  }
}
