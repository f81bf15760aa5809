// Closing any descriptor of a file drops every POSIX lock that the process holds on it. SQLite puts off its
// own closes for that reason, but it does not know of ours. So the writer VFS puts them off too.
import { closeSync, constants, fstatSync, lstatSync, readdirSync, readFileSync, type Stats } from 'node:fs';
import { libc } from '../posix/libc.js';
import { heldByOthers, unlock } from '../posix/range-lock.js';

const WHOLE_FILE = { start: 0, length: 0 };
const GET_FLAGS = 3;
const ACCESS_MODE = 3;
const SWEEP_INTERVAL = 1000;

/** Descriptors that nobody uses, and that would cost a driver its locks if they were closed. */
const parked = new Set<number>();
let sweeper: NodeJS.Timeout | undefined;

/** Closes `fd`, now or once no native driver in this process has a lock on its file. Only Linux can tell. */
export function closeSparingLocks(fd: number): void {
  if (!isLockedByThisProcess(fd)) {
    closeSync(fd);
    return;
  }
  unlock(fd, WHOLE_FILE);
  parked.add(fd);
  sweeper ??= setInterval(closeParked, SWEEP_INTERVAL).unref();
}

/** Hands out a parked descriptor in place of a new one, so that opening and closing in a loop leaks none. */
export function takeParked(path: string, flags: number): number | undefined {
  if (parked.size === 0 || flags & constants.O_EXCL) return undefined;
  const file = lstatSync(path, { throwIfNoEntry: false });
  for (const fd of parked) {
    const hasSameAccess = ((libc().fcntl(fd, GET_FLAGS, null) ^ flags) & ACCESS_MODE) === 0;
    if (file && hasSameAccess && isSameFile(file, fstatSync(fd)) && parked.delete(fd)) return fd;
  }
  return undefined;
}

/** Closes the parked descriptors that can now be closed. */
function closeParked(): void {
  for (const fd of parked) {
    if (isLockedByThisProcess(fd)) continue;
    parked.delete(fd);
    orFalse(() => void closeSync(fd));
  }
  if (parked.size > 0) return;
  clearInterval(sweeper);
  sweeper = undefined;
}

function isLockedByThisProcess(fd: number): boolean {
  return orFalse(() => {
    // One call settles the usual case. It cannot settle the rest, since it names only one of the holders.
    if (process.platform !== 'linux' || heldByOthers(fd, WHOLE_FILE) === undefined) return false;
    const file = fstatSync(fd);
    const locksFile = (other: string): boolean =>
      isSameFile(file, fstatSync(Number(other))) &&
      /^lock:.* POSIX /m.test(readFileSync(`/proc/self/fdinfo/${other}`, 'latin1'));
    return readdirSync('/proc/self/fd').some((other) => orFalse(() => locksFile(other)));
  });
}

function isSameFile(a: Stats, b: Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev;
}

/** Descriptors come and go, and /proc may not be mounted. */
function orFalse(look: () => boolean | undefined): boolean {
  try {
    return look() ?? false;
  } catch {
    return false;
  }
}
