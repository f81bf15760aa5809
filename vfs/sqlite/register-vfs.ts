import type { BaseVFS } from './base-vfs.js';
import { Heap, highHalf } from './heap.js';
import { OK } from './result-codes.js';
import type { WasmModule } from './wasm-module.js';

export type Read = (file: number, data: number, length: number, offset: number) => number;

interface SharedMemory {
  xShmMap(file: number, region: number, size: number, extend: number, out: number): number;
  xShmLock(file: number, slot: number, count: number, flags: number): number;
  xShmBarrier(file: number): void;
  xShmUnmap(file: number, remove: number): number;
}

/**
 * Registers a VFS by filling in SQLite's own structures. wa-sqlite's `vfs_register` would do, but it decodes
 * the method's name on every call, and leaks a method table on every open, which is once per journal.
 */
export function registerVFS(module: WasmModule, vfs: BaseVFS & Partial<SharedMemory>, read: Read): void {
  const heap = new Heap(module);
  const pointerTo = module.addFunction;
  const bound = (method: ((...parameters: never[]) => unknown) | undefined, signature: string): number =>
    method ? pointerTo(method.bind(vfs), signature) : 0;
  const struct = (fields: number[]): number => {
    const pointer = heap.allocate(4 * fields.length);
    module.HEAP32.set(fields, pointer >> 2);
    return pointer;
  };

  // https://sqlite.org/c3ref/io_methods.html
  const fileMethods = struct([
    2,
    bound(vfs.xClose, 'ii'),
    pointerTo(
      (file: number, data: number, length: number, offset: bigint) =>
        read(file, data, length, Number(offset)),
      'iiiij',
    ),
    pointerTo((file: number, data: number, length: number, offset: bigint) => {
      const at = Number(offset);
      return vfs.xWrite(file, data, length, at | 0, highHalf(at));
    }, 'iiiij'),
    pointerTo(
      (file: number, size: bigint) => vfs.xTruncate(file, Number(size) | 0, highHalf(Number(size))),
      'iij',
    ),
    bound(vfs.xSync, 'iii'),
    bound(vfs.xFileSize, 'iii'),
    bound(vfs.xLock, 'iii'),
    bound(vfs.xUnlock, 'iii'),
    bound(vfs.xCheckReservedLock, 'iii'),
    bound(vfs.xFileControl, 'iiii'),
    bound(vfs.xSectorSize, 'ii'),
    bound(vfs.xDeviceCharacteristics, 'ii'),
    bound(vfs.xShmMap, 'iiiiii'),
    bound(vfs.xShmLock, 'iiiii'),
    bound(vfs.xShmBarrier, 'vi'),
    bound(vfs.xShmUnmap, 'iii'),
  ]);

  const open = (self: number, name: number, file: number, flags: number, outFlags: number): number => {
    const code = vfs.xOpen(self, name, file, flags, outFlags);
    heap.setInt32(file, code === OK ? fileMethods : 0);
    return code;
  };

  // https://sqlite.org/c3ref/vfs.html
  const [version, fileSize, next, appData] = [2, 8, 0, 0];
  const dynamicLoading = [0, 0, 0, 0];
  const pointer = struct([
    version,
    fileSize,
    vfs.mxPathname,
    next,
    heap.allocateCString(vfs.name),
    appData,
    pointerTo(open, 'iiiiii'),
    bound(vfs.xDelete, 'iiii'),
    bound(vfs.xAccess, 'iiiii'),
    bound(vfs.xFullPathname, 'iiiii'),
    ...dynamicLoading,
    bound(vfs.xRandomness, 'iiii'),
    bound(vfs.xSleep, 'iii'),
    bound(vfs.xCurrentTime, 'iii'),
    bound(vfs.xGetLastError, 'iiii'),
    bound(vfs.xCurrentTimeInt64, 'iii'),
  ]);
  // SQLite seeds its random numbers from the default VFS, and Emscripten's own is an in-memory imitation.
  module._sqlite3_vfs_register(pointer, 1);
}
