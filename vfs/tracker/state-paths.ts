import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { isMacOS } from '../posix/libc.js';

let cachedBootId: string | undefined;

export function bootId(): string {
  cachedBootId ??= (
    isMacOS
      ? execFileSync('/usr/sbin/sysctl', ['-n', 'kern.bootsessionuuid'], { encoding: 'utf8' })
      : readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')
  ).trim();
  return cachedBootId;
}

/** Every path here starts from the database's real path, as SQLite's own `-wal` and `-journal` do. */
export function stateFolder(database: string): string {
  return `${database}-boule`;
}

/** Nothing in this folder is synced, so none of it may be believed after a reboot. */
export function bootFolder(database: string): string {
  return `${stateFolder(database)}/${bootId()}`;
}

export function trackerPath(database: string): string {
  return `${bootFolder(database)}/tracker`;
}

/** Named for its tracker, so that the users of a replaced tracker cannot disturb those of the new one. */
export function savedCopiesPath(database: string, trackerId: number): string {
  return `${bootFolder(database)}/${trackerId}.saved`;
}
