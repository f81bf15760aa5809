import zlib from 'node:zlib';
import { demand } from './malformed.js';

/** On database pages, higher levels cost far more time than they save bytes. */
const LEVEL = 1;
const MAGIC = 0xfd2fb528;

export interface Zstd {
  compress(bytes: Uint8Array): Uint8Array;
  /** Fails rather than produce more than `size` bytes. */
  decompress(frame: Uint8Array, size: number): Uint8Array;
}

/** What `node:zlib` has from Node 22.15. */
interface NativeZstd {
  zstdCompressSync(bytes: Uint8Array, options: object): Uint8Array;
  zstdDecompressSync(bytes: Uint8Array, options: object): Uint8Array;
  readonly constants: Record<'ZSTD_c_compressionLevel' | 'ZSTD_d_windowLogMax', number>;
}

let loading: Promise<void> | undefined;
let loaded: Zstd | undefined;

/** Must have finished, in this thread, before `compress` or `decompress` is called. */
export function loadZstd(): Promise<void> {
  loading ??= (async () => {
    loaded =
      'zstdCompressSync' in zlib
        ? native(zlib as unknown as NativeZstd)
        : await (await import('./zstd-wasm.js')).loadWasmZstd(LEVEL);
  })();
  return loading;
}

/** The result is valid only until the next call to this or `decompress`. */
export function compress(bytes: Uint8Array): Uint8Array {
  return engine().compress(bytes);
}

/** The result is valid only until the next call to this or `compress`. */
export function decompress(frame: Uint8Array, maxSize: number): Uint8Array {
  const size = declaredSize(frame);
  demand(size > 0 && size <= maxSize, 'it would expand to the wrong size');
  try {
    return engine().decompress(frame, size);
  } catch (cause) {
    throw new Error('it does not decompress', { cause });
  }
}

function engine(): Zstd {
  demand(loaded, 'zstd is not loaded');
  return loaded;
}

/** Frame_Content_Size (RFC 8878, 3.1.1.1), checked before any room is made for it. */
function declaredSize(frame: Uint8Array): number {
  const header = Buffer.from(frame.buffer, frame.byteOffset, frame.length);
  demand(header.length >= 9 && header.readUInt32LE(0) === MAGIC, 'it is not a zstd frame');
  const descriptor = header.readUInt8(4);
  const singleSegment = (descriptor & 0x20) !== 0;
  const width = [singleSegment ? 1 : 0, 2, 4, 0][descriptor >> 6];
  demand(width && (descriptor & 3) === 0, 'its zstd frame states no size, or needs a dictionary');
  return header.readUIntLE(singleSegment ? 5 : 6, width) + (width === 2 ? 256 : 0);
}

function native({ zstdCompressSync, zstdDecompressSync, constants }: NativeZstd): Zstd {
  // An output buffer with room to spare gets each result in one piece.
  return {
    compress: (bytes) =>
      zstdCompressSync(bytes, {
        chunkSize: bytes.length + 1024,
        pledgedSrcSize: bytes.length,
        params: { [constants.ZSTD_c_compressionLevel]: LEVEL },
      }),
    decompress: (frame, size) =>
      zstdDecompressSync(frame, {
        chunkSize: size + 64,
        maxOutputLength: size,
        params: { [constants.ZSTD_d_windowLogMax]: 23 },
      }),
  };
}
