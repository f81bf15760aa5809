import { type Heap, joinHalves } from './heap.js';
import type { WasmModule } from './wasm-module.js';

/** What SQLite can store. */
export type SqlValue = null | number | bigint | string | Buffer;

const INTEGER = 1;
const FLOAT = 2;
const TEXT = 3;
const BLOB = 4;
/** Tells SQLite to copy the bytes before it returns. */
const TRANSIENT = -1;
const SCRATCH_BYTES = 16 * 1024;
/** Up to this length a loop in JavaScript is quicker than a call to Node's encoder. */
const SHORT_TEXT = 32;

/** Converts values between JavaScript and one module. */
export class Values {
  readonly #c: WasmModule;
  readonly #heap: Heap;
  readonly #scratch: number;
  readonly #free: number;
  /** Where `#stage` put a value, and how SQLite is to dispose of it. */
  #staged = 0;
  #destructor = TRANSIENT;

  constructor(module: WasmModule, heap: Heap) {
    this.#c = module;
    this.#heap = heap;
    this.#scratch = heap.allocate(SCRATCH_BYTES);
    this.#free = module._getSqliteFree();
  }

  column(statement: number, index: number, bigints: boolean): SqlValue {
    const c = this.#c;
    switch (c._sqlite3_column_type(statement, index)) {
      case INTEGER: {
        // One call, where the two halves take two. An integer too large for a number rounds to an unsafe one.
        const near = bigints ? Number.NaN : c._sqlite3_column_double(statement, index);
        if ((near | 0) === near) return near | 0;
        return Number.isSafeInteger(near)
          ? near
          : this.integer(c._sqlite3_column_int64(statement, index), true);
      }
      case FLOAT:
        return c._sqlite3_column_double(statement, index);
      case TEXT:
        return this.#heap.text(
          c._sqlite3_column_text(statement, index),
          c._sqlite3_column_bytes(statement, index),
        );
      case BLOB:
        return this.#heap.copy(
          c._sqlite3_column_blob(statement, index),
          c._sqlite3_column_bytes(statement, index),
        );
      default:
        return null;
    }
  }

  argument(value: number, bigints: boolean): SqlValue {
    const c = this.#c;
    switch (c._sqlite3_value_type(value)) {
      case INTEGER:
        return this.integer(c._sqlite3_value_int64(value), bigints);
      case FLOAT:
        return c._sqlite3_value_double(value);
      case TEXT:
        return this.#heap.text(c._sqlite3_value_text(value), c._sqlite3_value_bytes(value));
      case BLOB:
        return this.#heap.copy(c._sqlite3_value_blob(value), c._sqlite3_value_bytes(value));
      default:
        return null;
    }
  }

  /** Completes the 64-bit result of the call just made. One that no number holds exactly becomes a bigint. */
  integer(low: number, bigints: boolean): number | bigint {
    const high = this.#c.getTempRet0();
    if (!bigints) {
      if (high === low >> 31) return low;
      const value = joinHalves(low, high);
      if (Number.isSafeInteger(value)) return value;
    }
    return (BigInt(high) << 32n) | BigInt(low >>> 0);
  }

  /** Returns a result code. A number is bound as a real, as better-sqlite3 and node:sqlite do. */
  bind(statement: number, index: number, value: unknown): number {
    const c = this.#c;
    if (typeof value === 'number') return c._sqlite3_bind_double(statement, index, value);
    if (typeof value === 'bigint') return c._sqlite3_bind_int64(statement, index, ...halves(value));
    if (value === null || value === undefined) return c._sqlite3_bind_null(statement, index);
    if (typeof value !== 'string' && !ArrayBuffer.isView(value)) {
      throw new TypeError('SQLite3 can only bind numbers, strings, bigints, buffers, and null');
    }
    const length = this.#stage(value);
    const bind = typeof value === 'string' ? c._sqlite3_bind_text : c._sqlite3_bind_blob;
    return bind(statement, index, this.#staged, length, this.#destructor);
  }

  /** Sets the result of a function call, and says whether SQLite has such a type. */
  result(context: number, value: unknown): boolean {
    const c = this.#c;
    if (typeof value === 'number') c._sqlite3_result_double(context, value);
    else if (typeof value === 'bigint') c._sqlite3_result_int64(context, ...halves(value));
    else if (value === null || value === undefined) c._sqlite3_result_null(context);
    else if (typeof value === 'string' || ArrayBuffer.isView(value)) {
      const length = this.#stage(value);
      const set = typeof value === 'string' ? c._sqlite3_result_text : c._sqlite3_result_blob;
      set(context, this.#staged, length, this.#destructor);
    } else return false;
    return true;
  }

  /** Puts the value's bytes in the module's memory, and returns their length. */
  #stage(value: string | ArrayBufferView): number {
    const isText = typeof value === 'string';
    let room = isText ? 3 * value.length : value.byteLength;
    if (room <= SCRATCH_BYTES) {
      this.#staged = this.#scratch;
      this.#destructor = TRANSIENT;
    } else {
      if (isText) room = Buffer.byteLength(value);
      this.#staged = this.#heap.allocate(room);
      this.#destructor = this.#free;
    }
    if (isText) return this.#writeText(value, room);
    const bytes = value instanceof Uint8Array ? value : new Uint8Array(value.buffer, value.byteOffset, room);
    this.#c.HEAPU8.set(bytes, this.#staged);
    return room;
  }

  #writeText(text: string, room: number): number {
    if (text.length <= SHORT_TEXT) {
      const bytes = this.#c.HEAPU8;
      let at = 0;
      for (; at < text.length && text.charCodeAt(at) < 0x80; at++)
        bytes[this.#staged + at] = text.charCodeAt(at);
      if (at === text.length) return at;
    }
    return this.#heap.bytes.write(text, this.#staged, room);
  }
}

function halves(value: bigint): [low: number, high: number] {
  if (BigInt.asIntN(64, value) !== value)
    throw new RangeError('The bound string, buffer, or bigint is too big');
  return [Number(BigInt.asIntN(32, value)), Number(value >> 32n)];
}
