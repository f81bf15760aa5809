import { SpareBuffers } from '../bulk/spare-buffers.js';
import type { Clock } from '../clock.js';
import { newPackId, type PackId } from '../format/ids.js';
import type { Place } from '../format/index-node.js';

/** Large enough that a request's cost vanishes, and small enough to hold several in memory. */
const PACK_BYTES = 8 * 1024 * 1024;
/** Most packs hold only a few chunks. */
const FIRST_BUFFER_BYTES = 512 * 1024;

/** Each can hold any pack. */
export const packBuffers: SpareBuffers = new SpareBuffers(PACK_BYTES);

/** Takes a finished pack. `bytes` are reused once it resolves. */
export type PackSink = (id: PackId, bytes: Uint8Array) => Promise<void> | void;

/** Lays blobs end to end in packs. Calls must not overlap. */
export class PackWriter {
  readonly #sink: PackSink;
  readonly #clock: Clock;
  #buffer: Uint8Array = new Uint8Array();
  #length = 0;
  #id: PackId | undefined;

  constructor(sink: PackSink, clock: Clock) {
    this.#sink = sink;
    this.#clock = clock;
  }

  async add(blob: Uint8Array): Promise<Place> {
    if (this.#length + blob.length > PACK_BYTES) await this.#flush();
    this.#id ??= newPackId(this.#clock.now());
    const offset = this.#length;
    this.#length += blob.length;
    if (this.#length > this.#buffer.length) {
      const larger =
        this.#length > FIRST_BUFFER_BYTES ? packBuffers.take() : Buffer.allocUnsafeSlow(FIRST_BUFFER_BYTES);
      larger.set(this.#buffer.subarray(0, offset));
      this.#buffer = larger;
    }
    this.#buffer.set(blob, offset);
    return { pack: this.#id, offset, length: blob.length };
  }

  /** Emits the last pack. */
  async end(): Promise<void> {
    await this.#flush();
    packBuffers.giveBack(this.#buffer);
    this.#buffer = new Uint8Array();
  }

  async #flush(): Promise<void> {
    if (this.#id) await this.#sink(this.#id, this.#buffer.subarray(0, this.#length));
    this.#id = undefined;
    this.#length = 0;
  }
}
