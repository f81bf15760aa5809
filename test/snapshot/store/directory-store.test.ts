import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { refuseAbsentDisk } from '#dist/snapshot/store/directory/absent-root.js';
import { openStore } from '#dist/snapshot/store/open-store.js';
import { scratch } from '../../support/scratch.ts';

const WRITER = fileURLToPath(new URL('directory-writer.js', import.meta.url));
const NO_BUCKET = { code: 'BOULE_NO_BUCKET' };

function counter() {
  const root = `${scratch()}/`;
  writeFileSync(join(root, 'counter'), '0');
  const add = (...parameters) => {
    const child = spawn(process.execPath, [WRITER, root, ...parameters], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    return Object.assign(child, { ended: once(child, 'exit').then(([code, signal]) => signal ?? code) });
  };
  return { root, add, value: () => Number.parseInt(readFileSync(join(root, 'counter'), 'utf8'), 10) };
}

test('processes that race lose no update', async () => {
  const { add, value } = counter();
  expect(await Promise.all([1, 2, 3].map(() => add(25).ended))).toEqual([0, 0, 0]);
  expect(value()).toBe(75);
});

test('a writer that is paused while it holds the lock blocks nobody, and overwrites nothing when it wakes', async () => {
  const { add, value } = counter();
  const paused = add(1, 'SIGSTOP', 'commit');
  await once(paused.stdout, 'data');
  expect(await add(5).ended).toBe(0);
  paused.kill('SIGCONT');
  expect(await paused.ended).toBe(0);
  expect(value()).toBe(6);
});

test('a writer killed at any step leaves the old or the new object, and its leftovers are swept', async () => {
  const outcomes = await Promise.all(
    Array.from({ length: 11 }, async (_, step) => {
      const { root, add, value } = counter();
      const ended = await add(1, 'SIGKILL', step + 2).ended;
      const left = value();
      const staging = join(root, '.staging');
      const store = await openStore(root);
      const found = await store.get('counter', { maxBytes: 1 });
      expect(await store.put('counter', Buffer.from('7'), { condition: found })).not.toBe('refused');
      for await (const { key } of store.list('')) expect(key).toBe('counter');

      for (const name of readdirSync(staging)) utimesSync(join(staging, name), 0, 0);
      await (await openStore(root)).put('counter', Buffer.from('8'));
      expect(readdirSync(staging)).toEqual([]);
      return `${ended} ${left}`;
    }),
  );
  expect([...new Set(outcomes)]).toEqual(['SIGKILL 0', 'SIGKILL 1', '0 1']);
});

test('reading creates nothing, and deleting leaves no empty folders', async () => {
  const root = join(scratch(), 'repository/');
  const store = await openStore(root);
  expect([await store.size('a/b/c'), await store.delete(['a/b/c']), existsSync(root)]).toEqual([
    'missing',
    [],
    false,
  ]);
  await store.put('a/b/c', Buffer.from('x'));
  await store.delete(['a/b/c']);
  expect(readdirSync(root, { recursive: true })).toEqual(['.staging']);
});

test('a folder on a disk that is not there is an error, and not an empty repository', async () => {
  const folder = scratch();
  symlinkSync(join(folder, 'gone'), join(folder, 'link'));
  writeFileSync(join(folder, 'file'), '');
  for (const broken of ['link/', 'link/repository/', 'file/repository/']) {
    const store = await openStore(join(folder, broken));
    await expect(store.get('k', { maxBytes: 1 })).rejects.toMatchObject(NO_BUCKET);
    await expect(store.put('k', Buffer.from('x'))).rejects.toMatchObject(NO_BUCKET);
    await expect(store.list('').next()).rejects.toMatchObject(NO_BUCKET);
  }

  const fstab = join(folder, 'fstab');
  mkdirSync(join(folder, 'my disk'));
  writeFileSync(fstab, `# /dev/a ${folder} ext4 defaults\n/dev/b  ${folder}/my\\040disk  ext4 nofail 0 2\n`);
  await expect(refuseAbsentDisk(join(folder, 'my disk/backups'), fstab)).rejects.toMatchObject(NO_BUCKET);
  await expect(refuseAbsentDisk(join(folder, 'backups'), fstab)).resolves.toBeUndefined();
});
