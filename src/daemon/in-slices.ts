import { setImmediate } from 'node:timers/promises';

const SLICE = 5;

/** Runs synchronous work over thousands of files, and lets replication go on at the places where it yields. */
export async function inSlices<T>(work: Generator<void, T>): Promise<{ value: T; cost: number }> {
  let cost = 0;
  for (;;) {
    const start = performance.now();
    let step = work.next();
    while (!step.done && performance.now() - start < SLICE) step = work.next();
    cost += performance.now() - start;
    if (step.done) return { value: step.value, cost };
    await setImmediate();
  }
}
