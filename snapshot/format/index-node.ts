import { PbfWriter } from 'pbf';
import { BLOB_OVERHEAD } from './blob-codec.js';
import { FAN_OUT, MAX_CHUNK_SIZE } from './geometry.js';
import { HASH_BYTES, type Hash, PACK_ID_BYTES, type PackId, toHex } from './ids.js';
import { demand } from './malformed.js';
import { MessageReader } from './message-reader.js';

export const MAX_NODE_BYTES = 32 * 1024;
const MAX_PACK_BYTES = 64 * 1024 * 1024;
/** Enough for the largest file in the smallest chunks. */
const MAX_LEVEL = 4;

/** A range of a pack. */
export interface Place {
  readonly pack: PackId;
  readonly offset: number;
  readonly length: number;
}

/** Where a blob is, and what it must hold. */
export interface BlobRef extends Place {
  readonly hash: Hash;
}

/**
 * A node states where in the tree it belongs, and readers check that. So a forged index can
 * neither loop nor use one node many times to look vast.
 */
export interface IndexNode {
  /** A leaf, level 0, refers to chunks. Any other refers to nodes one level down. */
  readonly level: number;
  /** Counted from 0 along its level. */
  readonly position: number;
  /** By slot, ascending. An absent slot stands for zeros. */
  readonly entries: ReadonlyMap<number, BlobRef>;
}

export function encodeNode({ level, position, entries }: IndexNode): Uint8Array {
  const sorted = [...entries].sort(([a], [b]) => a - b);
  const slots = sorted.map(([slot]) => slot);
  const refs = sorted.map(([, ref]) => ref);
  const packs = [...new Set(refs.map((ref) => ref.pack))];
  const packNumbers = new Map(packs.map((pack, number) => [pack, number]));
  const pbf = new PbfWriter();
  const column = (field: number, value: (ref: BlobRef) => number): void =>
    pbf.writePackedVarint(field, refs.map(value));
  pbf.writeVarintField(1, level);
  pbf.writeVarintField(2, position);
  pbf.writeBytesField(3, Buffer.from(packs.join(''), 'hex'));
  pbf.writePackedVarint(4, slots);
  pbf.writeBytesField(5, Buffer.from(refs.map((ref) => ref.hash).join(''), 'hex'));
  column(6, (ref) => packNumbers.get(ref.pack) as number);
  column(7, (ref) => ref.offset);
  column(8, (ref) => ref.length);
  return pbf.finish().slice();
}

export function decodeNode(bytes: Uint8Array): IndexNode {
  demand(bytes.length <= MAX_NODE_BYTES, 'an index node is too large');
  let level = 0;
  let position = 0;
  let packs: PackId[] = [];
  let hashes: Hash[] = [];
  let slots: number[] = [];
  let packNumbers: number[] = [];
  let offsets: number[] = [];
  let lengths: number[] = [];
  const message = new MessageReader(bytes);
  for (const field of message.fields()) {
    if (field === 1) level = message.integer(MAX_LEVEL);
    else if (field === 2) position = message.integer(FAN_OUT ** MAX_LEVEL);
    else if (field === 3) packs = hexList(message, PACK_ID_BYTES) as PackId[];
    else if (field === 4) slots = message.integers(FAN_OUT, FAN_OUT - 1);
    else if (field === 5) hashes = hexList(message, HASH_BYTES) as Hash[];
    else if (field === 6) packNumbers = message.integers(FAN_OUT, FAN_OUT - 1);
    else if (field === 7) offsets = message.integers(FAN_OUT, MAX_PACK_BYTES);
    else if (field === 8) lengths = message.integers(FAN_OUT, MAX_CHUNK_SIZE + BLOB_OVERHEAD);
  }
  demand(
    [hashes, packNumbers, offsets, lengths].every((column) => column.length === slots.length),
    'the columns of an index node differ in length',
  );
  const entries = new Map<number, BlobRef>();
  for (const [row, slot] of slots.entries()) {
    const pack = packs[packNumbers[row] as number];
    const length = lengths[row];
    demand(pack && length && slot > (slots[row - 1] ?? -1), 'an index entry is invalid');
    entries.set(slot, { hash: hashes[row] as Hash, pack, offset: offsets[row] as number, length });
  }
  return { level, position, entries };
}

function hexList(message: MessageReader, width: number): string[] {
  const bytes = message.bytes(FAN_OUT * width);
  demand(bytes.length % width === 0, 'a list is cut short');
  return Array.from({ length: bytes.length / width }, (_, i) =>
    toHex(bytes.subarray(i * width, (i + 1) * width)),
  );
}
