import type { Clock } from '../clock.js';
import { newPackId, type PackId } from '../format/ids.js';
import type { Place } from '../format/index-node.js';

/** Large enough that a request's cost vanishes, and small enough to hold several in memory. */
const PACK_BYTES = 8 * 1024 * 1024;
/** Most packs hold only a few chunks. */
const FIRST_BUFFER_BYTES = 512 * 1024;

/** Takes a finished pack, and may keep `bytes`. */
export type PackSink = (id: PackId, bytes: Uint8Array) => Promise<void> | void;

/** Lays blobs end to end in packs. Calls must not overlap. */
export class PackWriter {
  readonly #sink: PackSink;
  readonly #clock: Clock;
  #open: { readonly id: PackId; buffer: Buffer; length: number } | undefined;
  #flushed = false;

  constructor(sink: PackSink, clock: Clock) {
    this.#sink = sink;
    this.#clock = clock;
  }

  async add(blob: Uint8Array): Promise<Place> {
    if (this.#open && this.#open.length + blob.length > PACK_BYTES) await this.flush();
    this.#open ??= {
      id: newPackId(this.#clock.now()),
      buffer: Buffer.allocUnsafeSlow(this.#flushed ? PACK_BYTES : FIRST_BUFFER_BYTES),
      length: 0,
    };
    const pack = this.#open;
    const offset = pack.length;
    if (offset + blob.length > pack.buffer.length) {
      const larger = Buffer.allocUnsafeSlow(PACK_BYTES);
      pack.buffer.copy(larger, 0, 0, offset);
      pack.buffer = larger;
    }
    pack.buffer.set(blob, offset);
    pack.length += blob.length;
    return { pack: pack.id, offset, length: blob.length };
  }

  async flush(): Promise<void> {
    const pack = this.#open;
    if (!pack) return;
    this.#open = undefined;
    this.#flushed = true;
    await this.#sink(pack.id, pack.buffer.subarray(0, pack.length));
  }
}
