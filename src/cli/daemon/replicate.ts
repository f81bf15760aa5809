import { once } from 'node:events';
import type { Command } from 'commander';
import { Replicator } from '../../../replicator/replicator.js';
import { prepareState } from '../../../replicator/state/prepare-state.js';
import { StatusFeed } from '../../../replicator/status-feed.js';
import { durationFlag, interruption } from '../command.js';
import { formatSnapshot, printableLines } from '../output.js';
import { type WriterFlags, writerCommand, writerOptions, writerSettings } from '../writer-flags.js';

export const replicateCommand: Command = writerCommand(
  'replicate',
  'Keep the bucket up with a file, until stopped',
  'boule replicate app.db s3://bucket/prod/app',
)
  .argument('<file>', 'the database')
  .argument('<url>', 'where it goes')
  .option('--interval <duration>', 'the least time between two snapshots (default: 1s)', durationFlag)
  .action(async (file: string, url: string, flags: WriterFlags & { readonly interval?: number }) => {
    const settings = writerSettings(file, url, { ...writerOptions(flags), interval: flags.interval });
    prepareState(settings.path, settings.spoolDir).close();
    const feed = new StatusFeed(settings.path, settings.url, {
      onSnapshot: (snapshot) => console.log(flags.json ? JSON.stringify(snapshot) : formatSnapshot(snapshot)),
      onFailure: ({ code, message }) => console.error(`${code}: ${printableLines(message)}`),
    });
    const replicator = new Replicator();
    replicator.add(settings);
    await once(interruption(), 'abort');
    const [failure] = await replicator.finish();
    feed.check();
    if (failure) throw failure;
  });
