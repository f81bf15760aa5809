import { setTimeout } from 'node:timers/promises';

/** As much of a clock as pacing and backoff need. */
export interface Timekeeper {
  /** Milliseconds, from any origin. */
  now(): number;
  /** Ends early, either way, when `signal` aborts. */
  sleep(milliseconds: number, signal?: AbortSignal): Promise<unknown>;
}

export const realTime: Timekeeper = {
  now: () => performance.now(),
  sleep: (milliseconds, signal) => setTimeout(milliseconds, undefined, { signal }),
};
