import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './shell.js';

const LEFT_OUT = ['.cache', '.git', 'node_modules'];

/**
 * Copies the built project to `folder`, where a part can be exchanged for every process that a test starts.
 * Packages are links to the project's own, or to the folder that `packages` gives for their name.
 */
export function mirror(folder, packages = {}) {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(join(folder, 'node_modules'), { recursive: true });
  for (const name of readdirSync(ROOT).filter((entry) => !LEFT_OUT.includes(entry))) {
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  for (const name of new Set([...readdirSync(join(ROOT, 'node_modules')), ...Object.keys(packages)])) {
    symlinkSync(packages[name] ?? join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  }
}

/** Runs Vitest in a mirror, and returns its exit code. */
export function vitest(node, args, options) {
  const command = ['node_modules/vitest/vitest.mjs', 'run', ...args];
  return spawnSync(node, command, { stdio: 'inherit', ...options }).status ?? 1;
}
