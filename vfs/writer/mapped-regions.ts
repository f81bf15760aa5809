import { MAPPING_UNIT, mapBack, mapOver } from '../posix/fixed-mapping.js';
import { libc } from '../posix/libc.js';
import type { Heap } from '../sqlite/heap.js';
import type { Descriptor } from './open-descriptor.js';

interface Block {
  readonly allocation: number;
  readonly pointer: number;
}

/** A file mapped over blocks of WebAssembly memory, where SQLite's ordinary loads and stores reach it. */
export class MappedRegions {
  readonly #heap: Heap;
  readonly #file: Descriptor;
  readonly #base: bigint;
  readonly #blocks = new Map<number, Block>();
  #checked: Uint8Array;

  constructor(heap: Heap, file: Descriptor) {
    this.#heap = heap;
    this.#file = file;
    this.#checked = heap.bytes;
    this.#base = libc().addressOf(heap.bytes);
  }

  /** A pointer to this offset. Touching what lies past the end of the file crashes the process. */
  pointerTo(offset: number): number {
    const within = offset % MAPPING_UNIT;
    return (this.#blocks.get(offset - within) ?? this.#map(offset - within)).pointer + within;
  }

  /** V8 grows a memory in place, unless address space is short. A moved memory holds stale copies. */
  isIntact(): boolean {
    const { bytes } = this.#heap;
    if (bytes === this.#checked) return true;
    if (libc().addressOf(bytes) !== this.#base) return false;
    this.#checked = bytes;
    return true;
  }

  assertIntact(): void {
    if (!this.isIntact()) throw new Error('WebAssembly memory moved, so the WAL index is no longer shared');
  }

  release(): void {
    for (const { allocation, pointer } of this.#blocks.values()) {
      // Map back first: once the block is freed, the allocator would scribble on the file.
      if (this.isIntact()) mapBack(this.#base + BigInt(pointer));
      this.#heap.free(allocation);
    }
    this.#blocks.clear();
  }

  #map(offset: number): Block {
    const allocation = this.#heap.allocate(2 * MAPPING_UNIT);
    const unit = BigInt(MAPPING_UNIT);
    const address = ((this.#base + BigInt(allocation) + unit - 1n) / unit) * unit;
    const block = { allocation, pointer: Number(address - this.#base) };
    this.assertIntact();
    // If this fails the block stays allocated, since a failed fixed mapping may leave a hole there.
    mapOver(address, this.#file.fd, offset, this.#file.writable);
    this.#blocks.set(offset, block);
    return block;
  }
}
