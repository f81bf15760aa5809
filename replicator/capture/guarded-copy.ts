import { closeSync, existsSync, rmSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { readAt, writeAt } from '../../vfs/file-bytes.js';
import { isInWalMode } from '../../vfs/tracker/side-files.js';
import { bootFolder } from '../../vfs/tracker/state-paths.js';
import { VersionTag } from '../../vfs/tracker/version-tag.js';
import { ensureDiskSpace } from '../state/disk-space.js';
import { createPrivateFile } from '../state/private-files.js';
import { Guard } from './guard.js';
import { type FrozenFile, Setback, type Source } from './source.js';
import { hasHotJournal, settledTag } from './trust.js';
import { unusableWal, type WalMemory, WalOverlay } from './wal-overlay.js';

const BLOCK_SIZE = 1 << 20;
const BLOCKS_PER_PAUSE = 32;

const block = Buffer.allocUnsafeSlow(BLOCK_SIZE);

/**
 * The way to capture beside writers that do not save what they overwrite: copy the database inside a
 * reader's locks. Only the copy happens there. Hashing and the network come after they are released.
 */
export class GuardedCopy implements FrozenFile {
  readonly #path: string;
  readonly #fd: number;
  #size = 0;

  /** `patience` is how many milliseconds a tracked writer may be kept waiting. */
  static async make(source: Source, memory: WalMemory, patience: number): Promise<GuardedCopy> {
    const copy = new GuardedCopy(source.path);
    let guard: Guard | undefined;
    try {
      guard = await Guard.take(source, 'file');
      if (hasHotJournal(source) && new VersionTag(source.fd).size > 0) await rollBack(source, guard);
      await copy.#fill(source, memory, guard, patience);
      return copy;
    } catch (error) {
      copy.release();
      throw error;
    } finally {
      guard?.release();
    }
  }

  private constructor(database: string) {
    this.#path = `${bootFolder(database)}/copy`;
    this.#fd = createPrivateFile(this.#path, database);
    // From here on nothing can leave it behind, not even a kill.
    rmSync(this.#path);
  }

  get size(): number {
    return this.#size;
  }

  read(offset: number, into: Uint8Array): void {
    readAt(this.#fd, into, offset);
  }

  verify(): void {}

  release(): void {
    closeSync(this.#fd);
  }

  async #fill(source: Source, memory: WalMemory, guard: Guard, patience: number): Promise<void> {
    const { path, fd, clock, signal } = source;
    const mayBeCheckpointed = !guard.holdsWalIndex && (isInWalMode(fd) || existsSync(`${path}-wal`));
    const tag = mayBeCheckpointed ? await settledTag(source) : new VersionTag(fd);
    const wal = tag.size > 0 ? await WalOverlay.open(path, memory) : undefined;
    try {
      if (wal && !wal.fits(tag.size)) {
        throw tag.equals(new VersionTag(fd)) ? unusableWal(path) : new Setback('untracked-write');
      }
      this.#size = wal?.size ?? tag.size;
      ensureDiskSpace(bootFolder(path), this.#size);
      let wantedSince: number | undefined;
      for (let offset = 0; offset < this.#size; offset += BLOCK_SIZE) {
        if (offset > 0 && guard.isWanted()) {
          wantedSince ??= clock.elapsed();
          if (clock.elapsed() - wantedSince >= patience) throw new Setback('yielded');
        }
        if (offset > 0 && offset % (BLOCKS_PER_PAUSE * BLOCK_SIZE) === 0)
          await setImmediate(null, { signal });
        const bytes = block.subarray(0, Math.min(BLOCK_SIZE, this.#size - offset));
        readAt(fd, bytes, offset);
        wal?.apply(offset, bytes);
        writeAt(this.#fd, bytes, offset);
      }
      wal?.verify();
      if (!tag.equals(new VersionTag(fd))) throw new Setback('untracked-write');
    } finally {
      wal?.close();
    }
  }
}

/** Has SQLite roll a hot journal back, as any reader would. The next attempt then finds the file at rest. */
async function rollBack(source: Source, guard: Guard): Promise<never> {
  const { readOnce } = await import('./read-once.js');
  guard.unlockFile();
  await readOnce(source.path);
  throw new Setback('untracked-write');
}
