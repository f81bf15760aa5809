import { fdatasync, fsync } from 'node:fs';
import { promisify } from 'node:util';

/** Enough to keep a disk busy, and little enough that the last sync is short. */
const BYTES_PER_SYNC = 16 << 20;

/**
 * Runs `write`, and then syncs the file. Left alone, the kernel would start on the disk only then, so it is
 * also synced as `write` reports its total. Once this settles, no sync is running.
 */
export async function writeAndSync(
  fd: number,
  write: (onWritten: (totalBytes: number) => void) => Promise<void>,
): Promise<void> {
  let syncedTo = 0;
  let isSyncing = false;
  let syncing = Promise.resolve();
  try {
    await write((totalBytes) => {
      if (isSyncing || totalBytes - syncedTo < BYTES_PER_SYNC) return;
      syncedTo = totalBytes;
      isSyncing = true;
      // The kernel reports a lost write only once. So a failure stays in `syncing`, and no later sync hides it.
      syncing = promisify(fdatasync)(fd).then(() => {
        isSyncing = false;
      });
      syncing.catch(() => {});
    });
  } finally {
    await syncing;
  }
  await promisify(fsync)(fd);
}
