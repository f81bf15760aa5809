import { hasCode } from '../../snapshot/error.js';
import { Connection } from '../../vfs/sqlite/connection.js';
import { loadEngine } from '../../vfs/sqlite/engine.js';

/** Runs one read transaction. It is apart from its caller so that SQLite is loaded only when needed. */
export async function readOnce(path: string): Promise<void> {
  const connection = new Connection(await loadEngine(), path, { fileMustExist: true, timeout: 0 });
  try {
    connection.pragma('schema_version');
  } catch (error) {
    // Whoever holds the lock is rolling the journal back.
    if (!hasCode(error, 'SQLITE_BUSY')) throw error;
  } finally {
    connection.close();
  }
}
