import type { LockRange } from './posix/range-lock.js';

// Where SQLite's unix VFS takes its locks: https://sqlite.org/lockingv3.html and /walformat.html.

export const PENDING: LockRange = { start: 0x4000_0000, length: 1 };
export const RESERVED: LockRange = { start: 0x4000_0001, length: 1 };
export const SHARED: LockRange = { start: 0x4000_0002, length: 510 };

/** Ours, just past SQLite's. The writer VFS holds it shared while the file is open, so restore can tell. */
export const IN_USE: LockRange = { start: 0x4000_0400, length: 1 };

/** In the `-shm` file. Slot 0 is the write lock, 1 the checkpoint lock, 2 recovery, 3 to 7 the readers. */
export function walIndexLock(slot: number, count = 1): LockRange {
  return { start: 120 + slot, length: count };
}

/** In the `-shm` file: held shared by everyone who has it mapped. With no holder, its content is stale. */
export const WAL_INDEX_ALIVE: LockRange = walIndexLock(8);
