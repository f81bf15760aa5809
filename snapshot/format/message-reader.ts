import { PbfReader } from 'pbf';
import { demand } from './malformed.js';

const VARINT = 0;
const BYTES = 2;
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** Reads one protobuf message. `pbf` trusts its input, so wire types and lengths are checked here. */
export class MessageReader {
  readonly #pbf: PbfReader;

  constructor(bytes: Uint8Array) {
    this.#pbf = new PbfReader(bytes);
  }

  /** Field numbers, in order. A field that the caller does not read is skipped. */
  *fields(): Generator<number> {
    const pbf = this.#pbf;
    while (pbf.pos < pbf.length) {
      const tag = this.#varint();
      demand(tag >= 8 && tag < 2 ** 32, 'a field number is out of range');
      pbf.type = tag & 7;
      const start = pbf.pos;
      yield tag >>> 3;
      if (pbf.pos > start) continue;
      if (pbf.type === BYTES) this.bytes(pbf.length);
      else pbf.skip(pbf.type);
      demand(pbf.pos <= pbf.length, 'it is cut short');
    }
  }

  integer(max: number): number {
    demand(this.#pbf.type === VARINT, 'a field has the wrong type');
    const value = this.#varint();
    demand(value <= max, 'a number is out of range');
    return value;
  }

  /** A view, not a copy. */
  bytes(maxLength: number): Uint8Array {
    const pbf = this.#pbf;
    demand(pbf.type === BYTES, 'a field has the wrong type');
    const length = this.#varint();
    demand(length <= pbf.length - pbf.pos, 'it is cut short');
    demand(length <= maxLength, 'a field is too long');
    pbf.pos += length;
    return pbf.buf.subarray(pbf.pos - length, pbf.pos);
  }

  exactly(length: number): Uint8Array {
    const bytes = this.bytes(length);
    demand(bytes.length === length, 'a field is too short');
    return bytes;
  }

  text(maxBytes: number): string {
    return utf8.decode(this.bytes(maxBytes));
  }

  /** A packed repeated field. */
  integers(maxCount: number, max: number): number[] {
    const packed = new MessageReader(this.bytes(maxCount * 10));
    const values: number[] = [];
    while (packed.#pbf.pos < packed.#pbf.length) values.push(packed.integer(max));
    demand(values.length <= maxCount, 'a list is too long');
    return values;
  }

  #varint(): number {
    const value = this.#pbf.readVarint();
    demand(this.#pbf.pos <= this.#pbf.length, 'it is cut short');
    demand(Number.isSafeInteger(value) && value >= 0, 'a number is out of range');
    return value;
  }
}
