import { setTimeout } from 'node:timers/promises';

/** Resolves with the first truthy value of `check`. The deadline is long, so that only a real stall meets it. */
export async function until(check, timeout = 60_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const value = await check();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Never true: ${check}`);
    await setTimeout(10);
  }
}
