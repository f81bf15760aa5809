import { chunkCount, chunkLength, FAN_OUT, firstChunk, leafOf } from './format/geometry.js';
import type { Hash } from './format/ids.js';
import type { BlobRef } from './format/index-node.js';
import { parsing } from './format/malformed.js';
import type { Manifest } from './format/manifest.js';
import type { IndexCache } from './read/index-cache.js';
import { IndexTree } from './read/index-tree.js';
import { checkBlobs, fetchRanges, type RangeLimits } from './read/ranges.js';
import type { Repository } from './repository.js';
import type { RequestOptions } from './store/object-store.js';

interface Extent {
  readonly number: number;
  /** Its length in the file. */
  readonly size: number;
}

export type ZeroChunk = Extent & { readonly kind: 'zero'; readonly hash?: undefined };
export type ManifestChunk = Extent & {
  readonly kind: 'inline';
  readonly hash: Hash;
  readonly blob: Uint8Array;
};
export type PackedChunk = Extent & BlobRef & { readonly kind: 'packed' };

/** What a chunk holds, and where to get it. */
export type Chunk = ZeroChunk | ManifestChunk | PackedChunk;

export type ReadOptions = RequestOptions & Partial<RangeLimits>;

/** Reads one snapshot. It is cheap to make, and caches no chunk. */
export class SnapshotReader {
  readonly repository: Repository;
  readonly manifest: Manifest;
  readonly index: IndexTree;
  readonly chunkCount: number;

  constructor(
    repository: Repository,
    manifest: Manifest,
    { cache }: { readonly cache?: IndexCache | undefined } = {},
  ) {
    this.repository = repository;
    this.manifest = manifest;
    this.index = new IndexTree(repository, manifest, { cache });
    this.chunkCount = chunkCount(manifest);
  }

  /** In the order asked. A chunk beyond the end is a zero chunk of size 0. */
  async locate(numbers: readonly number[], options?: RequestOptions): Promise<Chunk[]> {
    const indexed = numbers.filter((number) => number < this.chunkCount && !this.manifest.inline.has(number));
    const leaves = await this.index.nodes(0, indexed.map(leafOf), options);
    return numbers.map((number) =>
      this.#describe(number, leaves.get(leafOf(number))?.entries.get(number % FAN_OUT)),
    );
  }

  /** Every chunk that is not all zeros, in order. */
  async *chunks(options?: RequestOptions): AsyncGenerator<ManifestChunk | PackedChunk> {
    const { inline } = this.manifest;
    const waiting = [...inline.keys()].sort((a, b) => b - a);
    for await (const leaf of this.index.leaves(options)) {
      for (const [slot, ref] of leaf.entries) {
        const number = firstChunk(leaf, slot);
        if (inline.has(number)) continue;
        if (waiting.length > 0) yield* this.#takeInline(waiting, number);
        yield this.#describe(number, ref) as PackedChunk;
      }
    }
    yield* this.#takeInline(waiting, this.chunkCount);
  }

  /** The checked contents of located chunks, in the order given. */
  async read(chunks: readonly Chunk[], options?: ReadOptions): Promise<Uint8Array[]> {
    const contents = new Map<number, Uint8Array>();
    await this.readEach(chunks, (chunk, content) => contents.set(chunk.number, content), options);
    return chunks.map((chunk) => contents.get(chunk.number) as Uint8Array);
  }

  /** Hands over each chunk as it arrives. A content keeps no larger buffer alive, so it can be cached. */
  async readEach(
    chunks: Iterable<Chunk>,
    use: (chunk: Chunk, content: Uint8Array) => void,
    options: ReadOptions = {},
  ): Promise<void> {
    const packed: PackedChunk[] = [];
    for (const chunk of chunks) {
      if (chunk.kind === 'packed') packed.push(chunk);
      else use(chunk, this.readLocal(chunk));
    }
    if (packed.length === 0) return;
    const packs = await this.repository.packs.at(this.manifest.packsTo);
    await fetchRanges(packs, packed, options, (range, bytes) =>
      checkBlobs(range, bytes, (chunk, stored) => this.#decode(chunk, stored), use),
    );
  }

  /** The content of a chunk that needs no request. */
  readLocal(chunk: ZeroChunk | ManifestChunk): Uint8Array {
    if (chunk.kind === 'zero') return new Uint8Array(chunk.size);
    const { name, sequence } = this.manifest;
    const what = `Chunk ${chunk.number} in the manifest of ${this.repository.url}${name} (snapshot ${sequence})`;
    return parsing(what, () => this.#decode(chunk, chunk.blob));
  }

  #decode({ hash, size }: ManifestChunk | PackedChunk, blob: Uint8Array): Uint8Array {
    return new Uint8Array(this.manifest.codec.decodeChunk(blob, hash, size));
  }

  #describe(number: number, ref: BlobRef | undefined): Chunk {
    const size = chunkLength(this.manifest, number);
    const inline = this.manifest.inline.get(number);
    if (inline && inline !== 'zero') return { kind: 'inline', number, size, ...inline };
    return ref && !inline ? { kind: 'packed', number, size, ...ref } : { kind: 'zero', number, size };
  }

  *#takeInline(descending: number[], before: number): Generator<ManifestChunk> {
    while ((descending.at(-1) ?? before) < before) {
      const chunk = this.#describe(descending.pop() as number, undefined);
      if (chunk.kind === 'inline') yield chunk;
    }
  }
}
