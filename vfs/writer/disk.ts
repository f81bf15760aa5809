import fs from 'node:fs';
import { devNull } from 'node:os';
import { closeSparingLocks, takeParked } from '../native/driver-locks.js';
import { isMacOS, libc } from '../posix/libc.js';

const SEEK_END = 2;
const STDERR = 2;

/** Every call by which the writer VFS changes a file or makes it durable. Tests wrap these to lose power. */
export const disk = {
  open(path: string, flags: number, mode: number): number {
    const fd = takeParked(path, flags) ?? fs.openSync(path, flags, mode);
    if (fd > STDERR) return fd;
    // The app has closed a standard stream, and whatever it prints there would land in our file.
    fs.closeSync(fd);
    fs.openSync(devNull, 'r+');
    return disk.open(path, flags & ~fs.constants.O_EXCL, mode);
  },

  close: closeSparingLocks,
  unlink: (path: string): void => fs.unlinkSync(path),
  truncate: (fd: number, size: number): void => fs.ftruncateSync(fd, size),

  /** May read fewer bytes than asked for. */
  read: (fd: number, bytes: Uint8Array, start: number, length: number, offset: number): number =>
    fs.readSync(fd, bytes, start, length, offset),

  /** May write fewer bytes than asked for. */
  write: (fd: number, bytes: Uint8Array, start: number, length: number, offset: number): number =>
    fs.writeSync(fd, bytes, start, length, offset),

  /** Every transaction asks, and `fstat` would build an object with four dates. */
  size(fd: number): number {
    const size = libc().lseek(fd, 0, SEEK_END);
    if (size < 0) throw libc().lastError('lseek');
    return size;
  },

  /** On macOS Node always uses F_FULLFSYNC, which SQLite reserves for `PRAGMA fullfsync`. */
  sync(fd: number, full: boolean): void {
    if (!isMacOS || full) fs.fdatasyncSync(fd);
    else if (libc().fsync(fd) !== 0) throw libc().lastError('fsync');
  },

  /** As in native SQLite, a directory that cannot be opened is not synced. */
  syncDirectory(path: string): void {
    let fd: number;
    try {
      fd = fs.openSync(path, 'r');
    } catch {
      return;
    }
    try {
      if (!isMacOS) fs.fsyncSync(fd);
      else if (libc().fsync(fd) !== 0) throw libc().lastError('fsync');
    } finally {
      fs.closeSync(fd);
    }
  },
};
