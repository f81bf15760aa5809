import { replicationStatus } from '../../replicator/replication-status.js';
import { BouleError, messageOf } from '../../snapshot/error.js';
import { extensionPath } from '../../vfs/native/extension-path.js';
import { type Driver, withScratchConnection } from './driver.js';
import { openFiles } from './open-files.js';

const SLOWER = 'Replication still works, but reads the whole file for each snapshot.';

/** For each driver, the files that were open before its VFS was swapped. */
const installed = new WeakMap<Driver, Promise<Set<string>>>();

/** Makes Boule's VFS the default of the driver's SQLite, for all threads. Where it cannot, it warns, once. */
export async function installVfs(driver: Driver, database: string): Promise<void> {
  if (!installed.has(driver)) installed.set(driver, install(driver));
  const openBefore = await installed.get(driver);
  // Another thread may have swapped the VFS earlier, and then its connections are tracked.
  if (openBefore?.delete(database) && !isTracked(database)) {
    warn(
      'BOULE_OPENED_TOO_EARLY',
      `${database} was opened before replicate(), so that connection is untracked. ${SLOWER}\n` +
        'Await replicate() first. Mind that a module which opens the database runs when it is imported.',
    );
  }
}

async function install(driver: Driver): Promise<Set<string>> {
  try {
    const path = await extensionPath();
    withScratchConnection(driver, (connection) => connection.loadExtension(path));
    return openFiles();
  } catch (error) {
    const problem =
      error instanceof BouleError
        ? error.message
        : `The driver cannot load Boule's SQLite extension: ${messageOf(error)}`;
    warn('BOULE_EXTENSION_UNAVAILABLE', `${problem}\n${SLOWER}`);
    return new Set();
  }
}

function isTracked(database: string): boolean {
  try {
    return replicationStatus(database).tracking === 'tracked';
  } catch {
    // Replication reports state that cannot be read.
    return false;
  }
}

function warn(code: string, message: string): void {
  process.emitWarning(message, { type: 'BouleWarning', code });
}
