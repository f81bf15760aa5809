import { existsSync } from 'node:fs';
import { RESERVED, SHARED } from '../../vfs/lock-bytes.js';
import { heldByOthers } from '../../vfs/posix/range-lock.js';
import { Field, writerLock } from '../../vfs/tracker/layout.js';
import { isInWalMode, journalHasContent } from '../../vfs/tracker/side-files.js';
import { VersionTag } from '../../vfs/tracker/version-tag.js';
import { Setback, type Source } from './source.js';

/**
 * Whether the tracker has seen every write since it was last spoiled. Where it has not, this spoils it,
 * so that the evidence outlives us.
 */
export function checkTrust({ tracker, fd }: Source): 'trusted' | 'untrusted' {
  const episodes = tracker.load(Field.episodes);
  const owner = tracker.load(Field.owner);
  if (owner === 0) {
    // A writer that opened an episode meanwhile has made this same check.
    if (new VersionTag(fd).isKnownTo(tracker) || tracker.load(Field.episodes) !== episodes) return 'trusted';
  } else if (tracker.isLocked(writerLock(owner)) || tracker.load(Field.owner) !== owner) {
    return 'trusted';
  }
  tracker.spoil();
  if (owner !== 0) tracker.replace(Field.owner, owner, 0);
  return 'untrusted';
}

export function hasHotJournal({ path, fd }: Source): boolean {
  return journalHasContent(path) && !heldByOthers(fd, RESERVED);
}

/** Returns the file's tag once any later write is sure to change it. */
export async function settledTag({ fd, clock, signal }: Source): Promise<VersionTag> {
  const tag = new VersionTag(fd);
  const wait = tag.timeToSettle();
  if (wait > 0) await clock.sleep(wait + 1, signal);
  return tag;
}

/**
 * Makes an untrusted file trusted again, without locking or touching it. If the tag stood still from
 * before a moment at which no transaction was under way until after it, the tag names a committed state.
 */
export async function adopt(source: Source): Promise<void> {
  const { path, fd, tracker } = source;
  const tag = await settledTag(source);
  // Beside a WAL the main file changes only by checkpoints, and the WAL's frames cover an unfinished one.
  // SQLite ignores an empty WAL beside a rollback-mode file, and changes modes under a journal.
  const isBesideWal = isInWalMode(fd) && existsSync(`${path}-wal`) && !journalHasContent(path);
  const mayBeWriting = !isBesideWal && heldByOthers(fd, SHARED) === 'exclusive';
  if (mayBeWriting || hasHotJournal(source) || !tag.equals(new VersionTag(fd))) {
    if (checkTrust(source) === 'trusted') return;
    throw new Setback('untracked-write');
  }
  tag.storeAt(tracker, Field.adoptedTag);
}
