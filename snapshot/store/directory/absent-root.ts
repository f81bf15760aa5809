import { lstat, readFile, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { BouleError, hasCode } from '../../error.js';

/** Folders that hold nothing but mount points. */
const MOUNT_SHELF = /^\/(mnt|media|Volumes|run\/media(\/[^/]+)?)$/;

/**
 * A repository that does not exist yet is empty, and its first write creates it. One on a disk that is
 * not attached looks the same, and must not pass for "no backup", so this throws at any sign of that.
 */
export async function refuseAbsentDisk(root: string, fstab = '/etc/fstab'): Promise<void> {
  const sign = await signOfAbsentDisk(root, fstab);
  if (!sign) return;
  throw new BouleError('BOULE_NO_BUCKET', `The folder ${root} is out of reach: ${sign}.`, {
    hint: 'Attach its disk, or correct the path. If the path is right as it stands, create the folder.',
  });
}

async function signOfAbsentDisk(root: string, fstab: string): Promise<string | undefined> {
  let nearest = root;
  while (!(await unlessMissing(lstat(nearest)))) {
    if (nearest === dirname(nearest)) return `${nearest} does not exist`;
    nearest = dirname(nearest);
  }
  const found = await unlessMissing(stat(nearest));
  if (!found) return `${nearest} is a link to nothing`;
  if (!found.isDirectory()) return `${nearest} is not a folder`;
  if (nearest === root) return undefined;
  if (MOUNT_SHELF.test(nearest)) return `nothing is mounted for it under ${nearest}`;
  if (nearest === '/' || !(await mountPoints(fstab)).includes(nearest)) return undefined;
  const mounted = (await mountPoints('/proc/self/mounts')).includes(nearest);
  return mounted || found.dev !== (await stat(dirname(nearest))).dev
    ? undefined
    : `${nearest} is not mounted`;
}

async function mountPoints(table: string): Promise<string[]> {
  const text = await readFile(table, 'utf8').catch(() => '');
  return [...text.matchAll(/^[ \t]*[^#\s]\S*[ \t]+(\S+?)\/?[ \t]/gm)].map(([, point = '']) =>
    point.replaceAll('\\040', ' '),
  );
}

export async function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    throw error;
  }
}
