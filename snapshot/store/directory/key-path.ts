// How keys map to files. A key's segments are folders, except that file systems cap a name at 255 bytes.
// A longer segment is folded: each full piece becomes a folder, marked by a name longer than any other.
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { hasCode } from '../../error.js';
import { STAGING } from '../object-rules.js';

const PIECE_BYTES = 250;
/** A piece falls at most three bytes short, to end on a whole character. */
const FOLD_MARK = '~~~~';

export interface KeyFile {
  readonly key: string;
  readonly path: string;
}

export function pathOfKey(root: string, key: string): string {
  return join(root, ...key.split('/').flatMap(fold));
}

/** The files whose keys start with `prefix` and sort after `startAfter`, in the byte order of their keys. */
export async function* filesUnder(
  folder: KeyFile,
  prefix: string,
  startAfter: Buffer,
): AsyncIterable<KeyFile> {
  const entries = (await entriesOf(folder)).map((entry) => ({ ...entry, order: Buffer.from(entry.key) }));
  for (const entry of entries.sort((a, b) => a.order.compare(b.order))) {
    if (!entry.key.endsWith('/')) {
      if (entry.key.startsWith(prefix) && entry.order.compare(startAfter) > 0) yield entry;
    } else if (entry.key.startsWith(prefix) || prefix.startsWith(entry.key)) {
      const passed = entry.order.compare(startAfter.subarray(0, entry.order.length)) < 0;
      if (!passed) yield* filesUnder(entry, prefix, startAfter);
    }
  }
}

/** A folder's key ends in a slash. */
async function entriesOf(folder: KeyFile, folded = false): Promise<KeyFile[]> {
  const found = await readdir(folder.path, { withFileTypes: true }).catch((error) => {
    if (hasCode(error, 'ENOENT')) return [];
    throw error;
  });
  const entries: KeyFile[] = [];
  for (const entry of found) {
    const key = folder.key + entry.name.slice(folded ? FOLD_MARK.length : 0);
    const path = join(folder.path, entry.name);
    // Links are followed, as reads follow them: a collector must not overlook a head that others can see.
    const kind = entry.isSymbolicLink() ? await stat(path) : entry;
    if (kind.isFile()) entries.push({ key, path });
    else if (!kind.isDirectory() || entry.name === STAGING) continue;
    else if (Buffer.byteLength(entry.name) > PIECE_BYTES) {
      entries.push(...(await entriesOf({ key: key.slice(0, -FOLD_MARK.length), path }, true)));
    } else entries.push({ key: `${key}/`, path });
  }
  return entries;
}

function fold(segment: string): string[] {
  if (Buffer.byteLength(segment) <= PIECE_BYTES) return [segment];
  const { read } = new TextEncoder().encodeInto(segment, new Uint8Array(PIECE_BYTES));
  // The mark also leads the rest, which could otherwise be "..".
  return [segment.slice(0, read) + FOLD_MARK, ...fold(FOLD_MARK + segment.slice(read))];
}
