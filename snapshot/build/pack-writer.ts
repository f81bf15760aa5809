import { release } from '../bulk/release.js';
import type { Clock } from '../clock.js';
import { newPackId, type PackId } from '../format/ids.js';
import type { Place } from '../format/index-node.js';

/** Large enough that a request's cost vanishes, and small enough to hold several in memory. */
const PACK_BYTES = 8 * 1024 * 1024;
/** Most packs hold only a few chunks. */
const FIRST_BUFFER_BYTES = 512 * 1024;

/** Takes a finished pack. `bytes` are reused once it resolves. */
export type PackSink = (id: PackId, bytes: Uint8Array) => Promise<void> | void;

/** Lays blobs end to end in packs. Calls must not overlap. */
export class PackWriter {
  readonly #sink: PackSink;
  readonly #clock: Clock;
  #buffer = Buffer.alloc(0);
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
      const larger = Buffer.allocUnsafeSlow(
        this.#length > FIRST_BUFFER_BYTES ? PACK_BYTES : FIRST_BUFFER_BYTES,
      );
      this.#buffer.copy(larger, 0, 0, offset);
      this.#buffer = larger;
    }
    this.#buffer.set(blob, offset);
    return { pack: this.#id, offset, length: blob.length };
  }

  /** Emits the last pack. */
  async end(): Promise<void> {
    await this.#flush();
    release(this.#buffer);
    this.#buffer = Buffer.alloc(0);
  }

  async #flush(): Promise<void> {
    if (this.#id) await this.#sink(this.#id, this.#buffer.subarray(0, this.#length));
    this.#id = undefined;
    this.#length = 0;
  }
}
