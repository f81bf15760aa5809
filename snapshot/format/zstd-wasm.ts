import { createRequire } from 'node:module';
import { MAX_CHUNK_SIZE } from './geometry.js';
import { demand } from './malformed.js';
import type { Zstd } from './zstd.js';

/** The largest chunk, and zstd's worst overhead on it. */
const SCRATCH_BYTES = MAX_CHUNK_SIZE + 8 * 1024;

type Call = (...values: number[]) => number;
type Exported = 'createCCtx' | 'createDCtx' | 'compress_usingDict' | 'decompress_usingDict' | 'isError';
type Module = Record<'_malloc' | `_ZSTD_${Exported}`, Call> & { readonly HEAPU8: Uint8Array };

/**
 * Drives the package's module directly. Its own wrappers allocate whatever size a frame claims, and
 * make a context and a copy for each call, which costs a fifth of the speed of compression.
 */
export async function loadWasmZstd(level: number): Promise<Zstd> {
  const entry = createRequire(import.meta.url).resolve('@bokuweb/zstd-wasm');
  const require = createRequire(entry);
  await require(entry).init();
  const wasm: Module = require('./module.js').Module;
  const [input, output] = [wasm._malloc(SCRATCH_BYTES), wasm._malloc(SCRATCH_BYTES)];
  const [compressor, decompressor] = [wasm._ZSTD_createCCtx(), wasm._ZSTD_createDCtx()];

  function run(bytes: Uint8Array, call: () => number): Uint8Array {
    demand(bytes.length <= SCRATCH_BYTES, 'it is too large');
    wasm.HEAPU8.set(bytes, input);
    const length = call();
    demand(!wasm._ZSTD_isError(length), 'zstd failed');
    return wasm.HEAPU8.subarray(output, output + length);
  }

  return {
    compress: (bytes) =>
      run(bytes, () =>
        wasm._ZSTD_compress_usingDict(compressor, output, SCRATCH_BYTES, input, bytes.length, 0, 0, level),
      ),
    decompress: (frame, size) =>
      run(frame, () =>
        wasm._ZSTD_decompress_usingDict(
          decompressor,
          output,
          Math.min(size, SCRATCH_BYTES),
          input,
          frame.length,
          0,
          0,
        ),
      ),
  };
}
