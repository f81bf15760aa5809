import { PENDING, RESERVED, SHARED } from '../lock-bytes.js';
import { heldByOthers, type LockRange, tryLock, unlock } from '../posix/range-lock.js';

/** SQLite's lock levels: https://sqlite.org/lockingv3.html. */
export const LockLevel = { none: 0, shared: 1, reserved: 2, pending: 3, exclusive: 4 } as const;

const WRITER_BYTES: LockRange = { start: PENDING.start, length: PENDING.length + RESERVED.length };
const ALL_BYTES: LockRange = { start: PENDING.start, length: WRITER_BYTES.length + SHARED.length };

/** One descriptor's lock on a database, taken on the same bytes and in the same order as native SQLite's. */
export class DatabaseLock {
  readonly #fd: number;
  #level: number = LockLevel.none;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Never waits. A failed attempt to go from reserved to exclusive keeps new readers out. */
  raise(level: number): boolean {
    if (this.#level >= level) return true;
    if (!this.#take(level)) return false;
    this.#level = level;
    return true;
  }

  lower(level: number): void {
    if (this.#level <= level) return;
    if (level === LockLevel.shared) {
      if (this.#level === LockLevel.exclusive) tryLock(this.#fd, 'shared', SHARED);
      unlock(this.#fd, WRITER_BYTES);
    } else {
      unlock(this.#fd, ALL_BYTES);
    }
    this.#level = level;
  }

  isReservedByAnyone(): boolean {
    return this.#level > LockLevel.shared || heldByOthers(this.#fd, RESERVED) !== undefined;
  }

  #take(level: number): boolean {
    if (level === LockLevel.shared) return this.#takeShared();
    if (level === LockLevel.reserved) return tryLock(this.#fd, 'exclusive', RESERVED);
    // Recovery of a hot journal comes straight from shared. It must not hold the reserved byte, or other
    // connections would take the journal for a live one and read the unrecovered file.
    if (this.#level === LockLevel.reserved) {
      if (!tryLock(this.#fd, 'exclusive', PENDING)) return false;
      this.#level = LockLevel.pending;
    }
    return tryLock(this.#fd, 'exclusive', SHARED);
  }

  #takeShared(): boolean {
    // Passing through the pending byte is what lets a waiting writer stop the flow of new readers.
    if (!tryLock(this.#fd, 'shared', PENDING)) return false;
    try {
      return tryLock(this.#fd, 'shared', SHARED);
    } finally {
      unlock(this.#fd, PENDING);
    }
  }
}
