import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { checkDatabaseHeader } from '../../../replicator/database-header.js';
import { readAt } from '../../../vfs/file-bytes.js';

const HEADER_BYTES = 100;

/** `unfinished` may yet become a database: it is empty, or is still being copied into place. */
export type FileKind = 'database' | 'unfinished' | 'other';

/** Opens the file, so it is not for a process that may use a native driver. */
export function fileKind(path: string): FileKind {
  // Should a pipe take the file's place just now, this must not wait for its writer.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = fstatSync(fd);
    if (!stats.isFile()) return 'other';
    if (stats.size === 0) return 'unfinished';
    const header = Buffer.alloc(HEADER_BYTES);
    readAt(fd, header, 0);
    if (isWhole(path, header, stats.size)) return 'database';
    return isWhole(path, header, Number.POSITIVE_INFINITY) ? 'unfinished' : 'other';
  } finally {
    closeSync(fd);
  }
}

function isWhole(path: string, header: Buffer, size: number): boolean {
  try {
    checkDatabaseHeader(path, header, size);
    return true;
  } catch {
    return false;
  }
}
