import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Runs Node with `args`, and kills it when the test ends. `stdout` and `stderr` grow as it prints. */
export function startNode(args, options = {}) {
  const child = spawn(process.execPath, args, { cwd: ROOT, ...options });
  const run = {
    child,
    stdout: '',
    stderr: '',
    done: once(child, 'close').then(([code, signal]) => ({
      code,
      signal,
      stdout: run.stdout,
      stderr: run.stderr,
    })),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return run.done;
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      run[name] += text;
    });
  }
  child.stdin.on('error', () => {});
  onTestFinished(() => run.stop('SIGKILL'));
  return run;
}

/** Runs the text of a module that can import `boule`. */
export const startScript = (source, options) => startNode(['--input-type=module', '-e', source], options);

export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    // In a container, nobody may be reaping orphans.
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
