#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command } from 'commander';
import { flushCommand } from './core/flush.js';
import { lsCommand } from './core/ls.js';
import { manifestCommand } from './core/manifest.js';
import { restoreCommand } from './core/restore.js';
import { statusCommand } from './core/status.js';
import { syncCommand } from './core/sync.js';
import { daemonCommands } from './daemon/index.js';
import { driverCommands } from './drivers/index.js';
import { historyCommands } from './history/index.js';
import { insightCommands } from './insight/index.js';
import { replicaCommands } from './replica/index.js';
import { reportFailure } from './report-failure.js';

const GROUPS: Record<string, readonly Command[]> = {
  'Replicate:': [syncCommand, ...daemonCommands, flushCommand, statusCommand, ...driverCommands],
  'Read:': [restoreCommand, ...replicaCommands, lsCommand, manifestCommand],
  'History:': historyCommands,
  'Check:': insightCommands,
};

const program = new Command('boule')
  .description(
    'SQLite replication to S3. A URL is s3://bucket/prefix/name, file:///folder/name, or a plain path.',
  )
  .version(createRequire(import.meta.url)('boule/package.json').version)
  .helpCommand(false)
  .addHelpText('after', '\nExample:\n  boule sync app.db s3://bucket/prod/app\n  boule restore --help');

for (const [heading, commands] of Object.entries(GROUPS)) {
  for (const command of commands) {
    program.addCommand(command.helpGroup(heading).showHelpAfterError(`See: boule ${command.name()} --help`));
  }
}

// A reader such as `head` has seen enough.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error, { json: process.argv.includes('--json') });
}
