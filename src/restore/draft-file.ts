import { randomUUID } from 'node:crypto';
import { closeSync, constants, fstatSync, ftruncateSync, lstatSync, openSync, rmSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { IN_USE } from '../../vfs/lock-bytes.js';
import { hasLibc } from '../../vfs/posix/libc.js';
import { tryLock } from '../../vfs/posix/range-lock.js';

/** Clear of every lock that is taken on a database, which the draft becomes while we still hold this. */
const DRAFT_LOCK = { start: IN_USE.start + IN_USE.length, length: 1 };
const POLL = 25;

export interface Draft {
  readonly path: string;
  readonly fd: number;
}

/**
 * Runs `work` with an empty file beside `destination`, which is deleted unless `work` moves it. Drafts for
 * one destination take turns, and the next one reuses what a killed process left.
 */
export async function withDraft<T>(
  destination: string,
  signal: AbortSignal | undefined,
  work: (draft: Draft) => Promise<T>,
): Promise<T> {
  const path = `${destination}-restoring${hasLibc() ? '' : `-${randomUUID()}`}`;
  const fd = await claim(path, signal);
  try {
    ftruncateSync(fd);
    return await work({ path, fd });
  } finally {
    if (isAt(fd, path)) rmSync(path);
    closeSync(fd);
  }
}

async function claim(path: string, signal: AbortSignal | undefined): Promise<number> {
  for (;;) {
    const fd = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NOFOLLOW, 0o644);
    if (!hasLibc()) return fd;
    const isLocked = tryLock(fd, 'exclusive', DRAFT_LOCK);
    // The last holder may have moved or deleted the file between our open and our lock.
    if (isLocked && isAt(fd, path)) {
      if (fstatSync(fd).nlink === 1) return fd;
      // It was killed between linking the draft into place and unlinking it, so this is the database.
      rmSync(path);
    }
    closeSync(fd);
    await setTimeout(POLL, undefined, { signal });
  }
}

function isAt(fd: number, path: string): boolean {
  return (
    lstatSync(path, { bigint: true, throwIfNoEntry: false })?.ino === fstatSync(fd, { bigint: true }).ino
  );
}
