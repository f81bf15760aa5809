// Boule's own driver against better-sqlite3, on rows that are in SQLite's cache.
import { startWriter } from '../harness/contenders.js';
import { alternate } from '../harness/lab.js';

export const title = 'Cached point reads in a transaction';

const SHAPES = { 'One number': 'amount', 'A row of seven columns': '*' };

export async function measure({ lab, options, results }) {
  const link = await lab.link(0);
  const site = lab.site(options.sizes[0]);
  const entries = [
    ['boule', await startWriter(site, link, { engine: 'open()' })],
    ['other', await startWriter(site, link, {})],
  ];
  for (const [shape, columns] of Object.entries(SHAPES)) {
    const row = {
      name: `${shape}: open()`,
      unit: 'reads/s',
      against: 'better-sqlite3',
      target: { atLeast: 0.6 },
    };
    for (const [side, writer] of alternate(entries, options.rounds)) {
      results.add(row, side, await writer.ask('read', { count: 200_000, columns }));
    }
  }
  for (const [, writer] of entries) await writer.stop();
  site.removeFiles();
}
