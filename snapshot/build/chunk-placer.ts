import type { BlobCodec } from '../format/blob-codec.js';
import type { Hash } from '../format/ids.js';
import type { InlineChunk } from '../format/manifest.js';
import type { ChunkPacker } from './chunk-packer.js';
import { InlineSet, isResident, MAX_CARRIED_WEIGHT, MAX_OWN_WEIGHT } from './inline-set.js';

export interface ChangedChunk {
  readonly number: number;
  /** Undefined for zeros. */
  readonly hash: Hash | undefined;
  readonly content: Uint8Array;
  /** Its index entry must be replaced, so it is not enough to override it from the manifest. */
  readonly reindex: boolean;
}

/** Decides which chunks travel in the manifest, and sends the rest to packs. */
export class ChunkPlacer {
  readonly #codec: BlobCodec;
  readonly #packer: ChunkPacker;
  /** The base's inline chunks that still hold. */
  readonly #carried: Map<number, InlineChunk>;
  #own = new InlineSet();
  #overflowed = false;

  constructor(codec: BlobCodec, packer: ChunkPacker, carried: ReadonlyMap<number, InlineChunk> | undefined) {
    this.#codec = codec;
    this.#packer = packer;
    this.#carried = new Map(carried);
  }

  /** For a chunk that has gone back to what the index says. */
  dropInline(number: number): void {
    this.#carried.delete(number);
  }

  async place({ number, hash, content, reindex }: ChangedChunk, rootLevel: number): Promise<void> {
    this.dropInline(number);
    if (number > 0 && (this.#overflowed || reindex)) {
      return hash ? this.#packer.add(number, hash, content) : this.#packer.addEncoded(number, 'zero');
    }
    const chunk = hash ? { hash, blob: this.#codec.encode(content, hash) } : 'zero';
    if (reindex) await this.#packer.addEncoded(number, 'zero');
    this.#own.add(number, chunk);
    await this.#limitOwn(rootLevel);
  }

  /** Returns the manifest's chunks. All others are then in packs. */
  async finish(chunkCount: number, rootLevel: number): Promise<ReadonlyMap<number, InlineChunk>> {
    await this.#packer.drain();
    const carried = [...this.#carried].filter(([number]) => number < chunkCount).sort(([a], [b]) => a - b);
    const all = new InlineSet();
    for (const [number, chunk] of [...this.#own.chunks, ...carried]) all.add(number, chunk);
    if (!this.#overflowed && all.weight(rootLevel) <= MAX_CARRIED_WEIGHT) return all.chunks;
    // All go at once, so that the next few snapshots need no pack.
    await this.#spill(carried);
    await this.#limitOwn(rootLevel);
    return this.#own.chunks;
  }

  async #limitOwn(rootLevel: number): Promise<void> {
    if (this.#own.weight(rootLevel) <= MAX_OWN_WEIGHT) return;
    this.#overflowed = true;
    const held = this.#own.chunks;
    this.#own = new InlineSet();
    await this.#spill(held);
  }

  async #spill(chunks: Iterable<[number, InlineChunk]>): Promise<void> {
    for (const [number, chunk] of chunks) {
      if (isResident(number, chunk)) this.#own.add(number, chunk);
      else await this.#packer.addEncoded(number, chunk);
    }
  }
}
