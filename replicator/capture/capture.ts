import { closeSync, fstatSync, openSync } from 'node:fs';
import type { Clock } from '../../snapshot/clock.js';
import { BouleError } from '../../snapshot/error.js';
import { bootFolder } from '../../vfs/tracker/state-paths.js';
import { TrackerFile } from '../../vfs/tracker/tracker-file.js';
import { type CommittedState, copiedState, pinnedState, type Request } from './committed-state.js';
import { Setback, type SetbackReason, type Source } from './source.js';

export interface CaptureOptions extends Request {
  readonly path: string;
  readonly trackerId: number;
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

/**
 * How long each further copy may keep a tracked writer waiting. The first yields at once. Later ones hold
 * on, since beside a nonstop untracked writer a replicator that always yielded would never finish.
 */
const PATIENCE = [0, 50, 400, 3200, 20_000];
const MOST_ATTEMPTS = 12;

/**
 * Hands one committed state to `consume`, which must call `verify` before it relies on what it read, and
 * may be called again with another state. Each setback moves on to a way that disturbs writers more.
 */
export async function capture<T>(
  options: CaptureOptions,
  consume: (state: CommittedState) => Promise<T>,
): Promise<T | 'busy'> {
  const { path, trackerId, clock, signal } = options;
  const fd = openSync(path, 'r');
  let tracker: TrackerFile | undefined;
  try {
    tracker = TrackerFile.open(path, fstatSync(fd, { bigint: true }));
    if (tracker?.id !== trackerId) return 'busy';
    return await attemptUntilDone({ path, fd, tracker, clock, signal }, options, consume);
  } finally {
    tracker?.close();
    closeSync(fd);
  }
}

async function attemptUntilDone<T>(
  source: Source,
  request: Request,
  consume: (state: CommittedState) => Promise<T>,
): Promise<T | 'busy'> {
  const setbacks: SetbackReason[] = [];
  while (setbacks.length < MOST_ATTEMPTS && !setbacks.includes('busy')) {
    let state: CommittedState | undefined;
    try {
      state = await nextAttempt(source, request, setbacks);
      return await consume(state);
    } catch (error) {
      if (!(error instanceof Setback)) throw error;
      setbacks.push(error.reason);
    } finally {
      state?.release();
    }
  }
  if (setbacks.includes('busy')) return 'busy';
  throw new BouleError('BOULE_CAPTURE_FAILED', `${source.path} could not be captured (${setbacks.at(-1)}).`, {
    hint: `Check that SQLite can read it, and that its writers can write to ${bootFolder(source.path)}.`,
  });
}

function nextAttempt(source: Source, request: Request, setbacks: SetbackReason[]): Promise<CommittedState> {
  const count = (reason: SetbackReason): number => setbacks.filter((other) => other === reason).length;
  const restarts = count('wal-restarted');
  if (count('untracked-write') + count('pin-broken') < 2 && restarts < 5) {
    return pinnedState(source, request, restarts >= 2);
  }
  return copiedState(source, request, PATIENCE[Math.min(count('yielded'), PATIENCE.length - 1)] as number);
}
