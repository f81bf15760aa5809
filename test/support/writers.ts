import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { startNode } from './processes.js';

const WRITER = fileURLToPath(new URL('./bank-writer.js', import.meta.url));

/** A process that makes nonstop transfers. `plan` is `{ kind: 'boule' | 'native', file, options, pragmas, pause, spills }`. */
export async function startWriter(plan, env) {
  const run = startNode([WRITER], { env, stdio: ['pipe', 'pipe', 'pipe', 'ipc'] });
  const ask = async (message) => {
    run.child.send(message);
    const died = run.done.then(({ stderr }) => Promise.reject(new Error(`The writer died: ${stderr}`)));
    return (await Promise.race([once(run.child, 'message'), died]))[0];
  };
  await ask(plan);
  return {
    pid: run.child.pid,
    /** Resolves with `{ commits, busy, errors, status }`. */
    stop: () => ask('stop'),
    kill: () => run.stop('SIGKILL'),
  };
}
