/**
 * Runs `work` on each item, `limit` at a time. The first failure aborts the rest, and is thrown
 * only once they have all stopped, so that the caller may then free what they use.
 */
export async function concurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  { limit, signal }: { readonly limit: number; readonly signal?: AbortSignal | undefined },
  work: (item: T, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  signal?.throwIfAborted();
  const running = new Map<Promise<void>, AbortController>();
  let failure: { readonly error: unknown } | undefined;
  const fail = (error: unknown): void => {
    failure ??= { error };
    for (const controller of running.values()) controller.abort(failure.error);
  };
  const onAbort = (): void => fail(signal?.reason);
  signal?.addEventListener('abort', onAbort);
  try {
    for await (const item of items) {
      while (running.size >= limit) await Promise.race(running.keys());
      if (failure) break;
      const controller = new AbortController();
      const task: Promise<void> = work(item, controller.signal)
        .catch(fail)
        .then(() => {
          running.delete(task);
        });
      running.set(task, controller);
    }
  } catch (error) {
    fail(error);
  }
  await Promise.all(running.keys());
  signal?.removeEventListener('abort', onAbort);
  if (failure) throw failure.error;
}
