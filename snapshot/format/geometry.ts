import { BouleError } from '../error.js';

export const DEFAULT_CHUNK_SIZE = 64 * 1024;
const MIN_CHUNK_SIZE = 4 * 1024;
export const MAX_CHUNK_SIZE = 1024 * 1024;

/** SQLite's own limit. */
export const MAX_FILE_SIZE = 2 ** 48;

/** With the root in the manifest, any chunk of 4 GiB is one index node away, and a node is about 11 KiB. */
export const FAN_OUT = 256;

/** How a file divides into chunks. */
export interface Geometry {
  readonly fileSize: number;
  readonly chunkSize: number;
}

export function isChunkSize(size: number): boolean {
  return size >= MIN_CHUNK_SIZE && size <= MAX_CHUNK_SIZE && Number.isInteger(size) && !(size & (size - 1));
}

export function checkChunkSize(size: number): void {
  if (isChunkSize(size)) return;
  throw new BouleError('BOULE_INVALID_OPTION', `${size} is not a valid chunk size.`, {
    hint: `Give a power of two from ${MIN_CHUNK_SIZE} to ${MAX_CHUNK_SIZE}.`,
  });
}

export function chunkCount({ fileSize, chunkSize }: Geometry): number {
  return Math.ceil(fileSize / chunkSize);
}

/** Short for the last chunk, and 0 beyond it. */
export function chunkLength({ fileSize, chunkSize }: Geometry, number: number): number {
  return Math.max(0, Math.min(chunkSize, fileSize - number * chunkSize));
}

/** The lowest level at which one node covers the whole file. Leaves are level 0. */
export function rootLevel(geometry: Geometry): number {
  let level = 0;
  while (FAN_OUT ** (level + 1) < chunkCount(geometry)) level++;
  return level;
}

/** The position of the leaf that covers a chunk. */
export function leafOf(number: number): number {
  return Math.floor(number / FAN_OUT);
}

/** The first chunk under a slot of a node. */
export function firstChunk(
  node: { readonly level: number; readonly position: number },
  slot: number,
): number {
  return (node.position * FAN_OUT + slot) * FAN_OUT ** node.level;
}

const ZEROS = new Uint8Array(MAX_CHUNK_SIZE);

export function isAllZero(chunk: Uint8Array): boolean {
  return Buffer.compare(chunk, ZEROS.subarray(0, chunk.length)) === 0;
}
