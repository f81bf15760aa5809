import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { restore } from '../../restore/restore.js';
import { AT_HELP, type BucketFlags, bucketCommand, bucketOptions, interruption } from '../command.js';
import { formatSnapshot, printResult } from '../output.js';
import { withProgress } from '../progress-bar.js';

interface Flags extends BucketFlags {
  readonly at?: string;
  readonly force?: boolean;
  readonly ifMissing?: boolean;
}

export const restoreCommand: Command = bucketCommand(
  'restore',
  'Write a snapshot to a local file',
  'boule restore s3://bucket/prod/app app.db',
  'boule restore s3://bucket/prod/app before.db --at 10m',
)
  .argument('<url>', 'the database in the bucket')
  .argument('<file>', 'the file to write')
  .option('--at <when>', AT_HELP)
  .option('--force', 'replace a database that is there, unless it is in use')
  .option(
    '--if-missing',
    'succeed and do nothing if the file is there, or if the bucket has no such database',
  )
  .action(async (url: string, file: string, flags: Flags) => {
    const { at, force, ifMissing } = flags;
    const snapshot = await withProgress('Restoring', (onProgress) =>
      restore(url, file, {
        ...bucketOptions(flags),
        at,
        force,
        ifMissing,
        onProgress,
        signal: interruption(),
      }),
    );
    printResult(flags, { restored: snapshot !== undefined, snapshot }, () => {
      if (snapshot) return `Restored ${formatSnapshot(snapshot)} to ${file}`;
      return `Nothing restored: ${existsSync(file) ? `${file} exists` : `there is no database at ${url}`}`;
    });
  });
