import { closeSync } from 'node:fs';
import { openIfExists } from '../../vfs/file-bytes.js';
import { PENDING, SHARED, WAL_INDEX_ALIVE, walIndexLock } from '../../vfs/lock-bytes.js';
import { heldByOthers, tryLock, unlock } from '../../vfs/posix/range-lock.js';
import { Field } from '../../vfs/tracker/layout.js';
import { Setback, type Source } from './source.js';

/** Held shared, the first reader's slot keeps checkpoints from writing to the main file. */
const NO_CHECKPOINT = walIndexLock(3);
/** Held shared, any other reader's slot keeps the WAL from starting again. Readers pick the last one last. */
const NO_RESTART = walIndexLock(7);

const LONGEST_LOCK_WAIT = 2000;

/** What to hold still: the WAL's frames alone, which blocks no writer, or the main file too. */
export type GuardScope = 'wal' | 'file';

/**
 * The locks of an ordinary SQLite reader, for local work only. The tracker shows that we hold them, so
 * that a tracked writer knocks and waits where it would have got SQLITE_BUSY.
 */
export class Guard {
  readonly #source: Source;
  readonly #value: number;
  #walIndex: number | undefined;
  #released = false;

  static async take(source: Source, scope: GuardScope): Promise<Guard> {
    const { clock, signal } = source;
    const deadline = clock.elapsed() + LONGEST_LOCK_WAIT;
    while (clock.elapsed() < deadline) {
      const guard = new Guard(source);
      let held = false;
      try {
        // Raise first, look second: a writer leaves a deleted tracker only while its guard is down.
        if (source.tracker.isDeleted()) throw new Setback('busy');
        held = guard.#tryLocks(scope);
      } finally {
        if (!held) guard.release();
      }
      if (held) return guard;
      await clock.sleep(1, signal);
    }
    throw new Setback('busy');
  }

  private constructor(source: Source) {
    this.#source = source;
    // Raised before any lock is taken and lowered after the last is gone, so no writer meets one unwarned.
    this.#value = ((source.tracker.load(Field.guard) + 1) | 1) >>> 0;
    source.tracker.store(Field.guard, this.#value);
  }

  /** Without a live wal-index there is no lock by which to keep a checkpoint out. */
  get holdsWalIndex(): boolean {
    return this.#walIndex !== undefined;
  }

  isWanted(): boolean {
    return this.#source.tracker.load(Field.knock) === this.#value;
  }

  /** Lets go of the main file while writers still wait, for work that must lock it in its own way. */
  unlockFile(): void {
    unlock(this.#source.fd, SHARED);
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.unlockFile();
    if (this.#walIndex !== undefined) closeSync(this.#walIndex);
    this.#source.tracker.store(Field.guard, this.#value + 1);
  }

  #tryLocks(scope: GuardScope): boolean {
    if (scope === 'file' && !this.#tryShared()) return false;
    const walIndex = openIfExists(`${this.#source.path}-shm`);
    if (walIndex === undefined) return true;
    if (!heldByOthers(walIndex, WAL_INDEX_ALIVE)) {
      closeSync(walIndex);
      return true;
    }
    this.#walIndex = walIndex;
    return (
      tryLock(walIndex, 'shared', NO_RESTART) &&
      (scope === 'wal' || tryLock(walIndex, 'shared', NO_CHECKPOINT))
    );
  }

  #tryShared(): boolean {
    const { fd } = this.#source;
    if (!tryLock(fd, 'shared', PENDING)) return false;
    const held = tryLock(fd, 'shared', SHARED);
    unlock(fd, PENDING);
    return held;
  }
}
