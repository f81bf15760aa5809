import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** Runs a step of preparation. It prints to stderr, which leaves stdout to the command that was asked for. */
export function run(command, options = {}) {
  const { status } = spawnSync(command, { cwd: ROOT, shell: true, stdio: ['ignore', 2, 2], ...options });
  if (status === 0) return;
  console.error(`This step failed: ${command}`);
  process.exit(status ?? 1);
}
