import { BOOLEAN, checkOptions, type Rules } from '../snapshot/option-rules.js';
import type { ConnectionOptions } from '../vfs/sqlite/connection.js';
import { loadEngine } from '../vfs/sqlite/engine.js';
import { trackWrites } from '../vfs/tracker/write-tracker.js';
import { Database } from './database.js';
import { planReplication, REPLICATION_RULES, type ReplicationOptions } from './replication-plan.js';

export interface OpenOptions extends ReplicationOptions, ConnectionOptions {}

const OPEN_RULES: Rules<OpenOptions> = {
  ...REPLICATION_RULES,
  readonly: BOOLEAN,
  fileMustExist: BOOLEAN,
  timeout: ['a whole number of milliseconds', (value) => Number.isInteger(value) && (value as number) >= 0],
};

/** Opens or creates an ordinary SQLite file. It needs the network only to restore one that is missing. */
export async function open(path: string, options?: OpenOptions): Promise<Database> {
  const checked = checkOptions('open()', options, OPEN_RULES);
  const plan = await planReplication(path, checked);
  return new Database(await loadEngine(trackWrites), path, checked, plan);
}
