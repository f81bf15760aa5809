import { resolve } from 'node:path';
import type { Settings } from '../replicator/settings.js';
import { BOOLEAN, invalidOption, type Rules, TEXT } from '../snapshot/option-rules.js';
import { libc } from '../vfs/posix/libc.js';
import { realPath } from './real-path.js';
import {
  closeTimeoutOf,
  REPLICATOR_RULES,
  type ReplicatorOptions,
  resolveSettings,
} from './replication-options.js';
import { restore } from './restore/restore.js';

/** What an app says about the replication of its database. */
export interface ReplicationOptions extends ReplicatorOptions {
  /** `s3://bucket/prefix/name`, `file:///folder/name`, or a plain path. */
  readonly replicateTo?: string | undefined;
  /** If there is no such file, restore it from `replicateTo` first. If the bucket has none either, start empty. */
  readonly restoreIfMissing?: boolean | undefined;
  /** `'external'` starts no child process, and leaves the work to `boule replicate`. Default: `'child'`. */
  readonly replicator?: 'child' | 'external' | undefined;
}

export const REPLICATION_RULES: Rules<ReplicationOptions> = {
  replicateTo: TEXT,
  restoreIfMissing: BOOLEAN,
  replicator: ["'child' or 'external'", (value) => value === 'child' || value === 'external'],
  ...REPLICATOR_RULES,
};

export interface ReplicationPlan {
  /** The database's real path. */
  readonly path: string;
  readonly replicator: 'child' | 'external';
  /** An app with an external replicator need not know the destination. */
  readonly settings: Settings | undefined;
  readonly spoolDir: string | undefined;
  readonly closeTimeout: number;
}

/**
 * Checks options that have passed `REPLICATION_RULES` against each other, and restores the file if they
 * ask for that. Nothing, if they ask for no replication.
 */
export async function planReplication(
  path: string,
  options: ReplicationOptions,
): Promise<ReplicationPlan | undefined> {
  const { replicateTo, restoreIfMissing, replicator = 'child' } = options;
  if (replicateTo === undefined && replicator === 'child') return undefined;
  libc();
  const file = realPath(path);
  const settings = replicateTo === undefined ? undefined : resolveSettings(file, replicateTo, options);
  if (restoreIfMissing) {
    if (!settings) throw invalidOption('restoreIfMissing needs replicateTo.', 'Say where to restore from.');
    const { s3, key, packsTo } = settings.bucket;
    await restore(settings.url, file, { s3, key, packsTo, ifMissing: true });
  }
  const spoolDir = options.spoolDir && resolve(options.spoolDir);
  return { path: file, replicator, settings, spoolDir, closeTimeout: closeTimeoutOf(options) };
}
