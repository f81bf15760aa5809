import { statfsSync } from 'node:fs';
import { BouleError } from '../../snapshot/error.js';

const MIB = 1 << 20;

/** What the replicator leaves free for the app: a twentieth of the disk, up to this much. */
const MOST_RESERVED = 256 * MIB;

/** Throws unless `bytes` more fit in `folder` with the reserve to spare. */
export function ensureDiskSpace(folder: string, bytes: number): void {
  const { bavail, blocks, bsize } = statfsSync(folder);
  const needed = bytes + Math.min(MOST_RESERVED, (blocks * bsize) / 20);
  // Some file systems report no size at all.
  if (blocks === 0 || bavail * bsize >= needed) return;
  throw new BouleError(
    'BOULE_DISK_FULL',
    `Replication is paused: it needs ${Math.ceil(needed / MIB)} MiB free in ${folder}, and there are ${Math.floor((bavail * bsize) / MIB)}.`,
    { hint: 'Free some space, or set spoolDir to another disk. It resumes by itself.' },
  );
}
