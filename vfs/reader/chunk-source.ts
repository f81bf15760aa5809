import { BLOB_OVERHEAD } from '../../snapshot/format/blob-codec.js';
import type { Manifest } from '../../snapshot/format/manifest.js';
import { checkBlobs, fetchRanges, type RangeLimits } from '../../snapshot/read/ranges.js';
import type { Repository } from '../../snapshot/repository.js';
import type { PackedChunk } from '../../snapshot/snapshot-reader.js';
import type { DiskCache } from './cache/disk-cache.js';
import type { MemoryCache } from './cache/memory-cache.js';

/** A range is checked in one go on the event loop, so it is kept to a few milliseconds of work. */
const LIMITS: RangeLimits = { maxGap: 64 * 1024, maxLength: 1024 * 1024, concurrency: 8 };

interface Arrival {
  readonly promise: Promise<Uint8Array | undefined>;
  /** Whether a read waits for the content. Otherwise it only goes to the cache, and no copy is made. */
  isAwaited: boolean;
  resolve(content: Uint8Array | undefined): void;
  reject(error: unknown): void;
}

/** Packed chunks, checked, from the nearest of memory, disk and bucket. Requests in flight are shared. */
export class ChunkSource {
  readonly repository: Repository;
  readonly memory: MemoryCache;
  readonly disk: DiskCache | undefined;
  /** Ends every request. No single query may, since others could be waiting for the same chunk. */
  readonly signal: AbortSignal;
  readonly #arriving = new Map<string, Arrival>();

  constructor(repository: Repository, memory: MemoryCache, disk: DiskCache | undefined, signal: AbortSignal) {
    this.repository = repository;
    this.memory = memory;
    this.disk = disk;
    this.signal = signal;
  }

  /** The content of each chunk, for the caller to keep. */
  load(manifest: Manifest, chunks: readonly PackedChunk[]): Promise<Uint8Array[]> {
    const started = new Map<PackedChunk, Arrival>();
    const contents = chunks.map((chunk) => {
      const cached = this.memory.get(chunk.hash);
      if (cached) return cached.slice();
      const arrival = this.#arrivalOf(chunk, started);
      arrival.isAwaited = true;
      return arrival.promise as Promise<Uint8Array>;
    });
    void this.#bring(manifest, started);
    return Promise.all(contents);
  }

  /** Brings chunks into memory, and marks those that are there as used. */
  async prefetch(manifest: Manifest, chunks: readonly PackedChunk[]): Promise<void> {
    const started = new Map<PackedChunk, Arrival>();
    const missing = chunks.filter(({ hash }) => !this.memory.get(hash));
    const arrivals = missing.map((chunk) => this.#arrivalOf(chunk, started).promise);
    void this.#bring(manifest, started);
    await Promise.all(arrivals);
  }

  /** Fetches from the bucket, past both caches. `content` is valid only during the call to `use`. */
  async fetch(
    { codec, packsTo }: Manifest,
    chunks: readonly PackedChunk[],
    use: (chunk: PackedChunk, content: Uint8Array, stored: Uint8Array) => void,
  ): Promise<void> {
    if (chunks.length === 0) return;
    const packs = await this.repository.packs.at(packsTo);
    await fetchRanges(packs, chunks, { ...LIMITS, signal: this.signal }, (range, bytes) =>
      checkBlobs(
        range,
        bytes,
        ({ hash, size }, stored) => ({ stored, content: codec.decodeChunk(stored, hash, size) }),
        (chunk, { content, stored }) => use(chunk, content, stored),
      ),
    );
  }

  #arrivalOf(chunk: PackedChunk, started: Map<PackedChunk, Arrival>): Arrival {
    const shared = this.#arriving.get(requestKey(chunk));
    if (shared) return shared;
    let settle: Pick<Arrival, 'resolve' | 'reject'> | undefined;
    const promise = new Promise<Uint8Array | undefined>((resolve, reject) => {
      settle = { resolve, reject };
    });
    const arrival = { promise, isAwaited: false, ...settle } as Arrival;
    this.#arriving.set(requestKey(chunk), arrival);
    started.set(chunk, arrival);
    return arrival;
  }

  async #bring(manifest: Manifest, waiting: Map<PackedChunk, Arrival>): Promise<void> {
    const deliver = (chunk: PackedChunk, content: Uint8Array): void => {
      this.memory.set(chunk.hash, content);
      this.#arriving.delete(requestKey(chunk));
      const arrival = waiting.get(chunk);
      arrival?.resolve(arrival.isAwaited ? new Uint8Array(content) : undefined);
      waiting.delete(chunk);
    };
    try {
      if (this.disk)
        await Promise.all([...waiting.keys()].map((chunk) => this.#tryDisk(manifest, chunk, deliver)));
      await this.fetch(manifest, [...waiting.keys()], (chunk, content, stored) => {
        deliver(chunk, content);
        void this.disk?.set(chunk.hash, new Uint8Array(stored));
      });
    } catch (error) {
      for (const [chunk, arrival] of waiting) {
        this.#arriving.delete(requestKey(chunk));
        arrival.reject(error);
      }
    }
  }

  async #tryDisk(
    { codec }: Manifest,
    chunk: PackedChunk,
    deliver: (chunk: PackedChunk, content: Uint8Array) => void,
  ): Promise<void> {
    const blob = await this.disk?.get(chunk.hash, chunk.size + BLOB_OVERHEAD);
    try {
      if (blob) deliver(chunk, codec.decodeChunk(blob, chunk.hash, chunk.size));
    } catch {
      // A damaged entry is a miss, and the copy from the bucket replaces it.
    }
  }
}

/** With the pack, or a query on a new snapshot could share an old one's request for a pack that is gone. */
function requestKey({ pack, hash }: PackedChunk): string {
  return pack + hash;
}
