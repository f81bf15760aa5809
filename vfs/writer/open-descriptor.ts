import { constants, existsSync, fchmodSync, fchownSync, fstatSync, type Stats, statSync } from 'node:fs';
import { hasCode } from '../../snapshot/error.js';
import {
  OPEN_CREATE,
  OPEN_EXCLUSIVE,
  OPEN_MAIN_JOURNAL,
  OPEN_READWRITE,
  OPEN_SUPER_JOURNAL,
  OPEN_WAL,
} from '../sqlite/open-flags.js';
import { READONLY_DIRECTORY } from '../sqlite/result-codes.js';
import { disk } from './disk.js';
import { IoFailure } from './io-failure.js';

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_RDWR } = constants;
const DEFAULT_MODE = 0o644;

export interface Descriptor {
  readonly fd: number;
  readonly writable: boolean;
}

/** Whether this open may create a journal, whose name must be made durable along with its content. */
export function createsJournal(flags: number): boolean {
  return (flags & OPEN_CREATE) !== 0 && (flags & (OPEN_MAIN_JOURNAL | OPEN_SUPER_JOURNAL | OPEN_WAL)) !== 0;
}

/** Opens a file as `xOpen`'s flags ask, or read-only if that is all that the system allows. */
export function openDescriptor(path: string, flags: number): Descriptor {
  if (!(flags & OPEN_READWRITE)) return openReadOnly(path);
  const belongsToDatabase = flags & (OPEN_MAIN_JOURNAL | OPEN_WAL);
  const database = belongsToDatabase ? statSync(path.slice(0, path.lastIndexOf('-'))) : undefined;
  const creation = (flags & OPEN_CREATE ? O_CREAT : 0) | (flags & OPEN_EXCLUSIVE ? O_EXCL : 0);
  try {
    return openWritable(path, creation, database);
  } catch (error) {
    if (createsJournal(flags) && hasCode(error, 'EACCES') && !existsSync(path)) {
      throw new IoFailure(READONLY_DIRECTORY, error);
    }
    if (hasCode(error, 'EISDIR', 'EEXIST')) throw error;
    return openReadOnlyAfter(error, path);
  }
}

export function openWalIndex(path: string, databaseFd: number): Descriptor {
  try {
    return openWritable(path, O_CREAT, fstatSync(databaseFd));
  } catch (error) {
    return openReadOnlyAfter(error, path);
  }
}

function openReadOnly(path: string): Descriptor {
  return { fd: disk.open(path, O_RDONLY | O_NOFOLLOW, 0), writable: false };
}

function openReadOnlyAfter(error: unknown, path: string): Descriptor {
  try {
    return openReadOnly(path);
  } catch {
    throw error;
  }
}

function openWritable(path: string, creation: number, database: Stats | undefined): Descriptor {
  const fd = disk.open(path, O_RDWR | O_NOFOLLOW | creation, database ? database.mode & 0o777 : DEFAULT_MODE);
  if (database) shareAccess(fd, database);
  return { fd, writable: true };
}

/** Whoever can write the database must be able to recover it, whatever our umask is, and even if we are root. */
function shareAccess(fd: number, database: Stats): void {
  try {
    const file = fstatSync(fd);
    if (file.size === 0 && (file.mode ^ database.mode) & 0o777) fchmodSync(fd, database.mode & 0o777);
    const sameOwner = file.uid === database.uid && file.gid === database.gid;
    if (!sameOwner && process.geteuid?.() === 0) fchownSync(fd, database.uid, database.gid);
  } catch {
    // Some file systems have neither modes nor owners. Native SQLite goes on too.
  }
}
