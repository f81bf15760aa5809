// https://sqlite.org/fileformat2.html#record_format
import { Malformed, Varints } from './btree-page.js';
import type { DatabaseHeader } from './header.js';

/** How much of a schema row is read. Its names and root page come first, and its SQL is not needed. */
export const SCHEMA_ROW_BYTES = 64 * 1024;
const INTEGER_BYTES = [0, 1, 2, 3, 4, 6];

export interface SchemaRow {
  readonly type: string;
  readonly name: string;
  readonly table: string;
  /** Zero for a view, a trigger or a virtual table. */
  readonly rootPage: number;
}

export function parseSchemaRow(record: Buffer, encoding: DatabaseHeader['encoding']): SchemaRow {
  const types = new Varints(record);
  let offset = types.next();
  const take = (length: number): Buffer => {
    offset += length;
    if (offset > record.length) throw new Malformed('has a schema row that is cut short or too long');
    return record.subarray(offset - length, offset);
  };
  const text = (): string => {
    const type = types.next();
    if (type < 12) throw new Malformed('has a schema row with no name');
    return decodeText(take(Math.floor((type - 12) / 2)), encoding);
  };
  const [type, name, table] = [text(), text(), text()];
  const length = INTEGER_BYTES[types.next()];
  return { type, name, table, rootPage: length ? take(length).readUIntBE(0, length) : 0 };
}

/** Bytes that are not valid become U+FFFD. */
export function decodeText(bytes: Buffer, encoding: DatabaseHeader['encoding']): string {
  if (encoding === 'UTF-8') return bytes.toString();
  const even = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (encoding === 'UTF-16be' ? even.swap16() : even).toString('utf16le').replace(/\p{Cs}/gu, '\uFFFD');
}
