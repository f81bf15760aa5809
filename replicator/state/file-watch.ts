import { type FSWatcher, watch } from 'node:fs';

/** Lets a loop that polls a file wake as soon as the file is written. It never keeps the process alive. */
export class FileWatch {
  readonly #path: string;
  #watcher: FSWatcher | undefined;
  #changed = new AbortController();

  constructor(path: string) {
    this.#path = path;
    this.#arm();
  }

  /** Waits with `sleep` until that ends or the file is written. A write since the last call counts. */
  async orChange(sleep: (signal: AbortSignal) => Promise<unknown>): Promise<void> {
    this.#arm();
    const { signal } = this.#changed;
    if (!signal.aborted) await sleep(signal).catch(() => 'woken');
    if (signal.aborted) this.#changed = new AbortController();
  }

  wake(): void {
    // With a reason of its own, an abort builds no stack trace.
    this.#changed.abort('changed');
  }

  close(): void {
    this.#watcher?.close();
    this.#watcher = undefined;
    this.wake();
  }

  #arm(): void {
    try {
      // 'rename' means that the file is gone, and the next wait watches whatever has taken its place.
      this.#watcher ??= watch(this.#path, { persistent: false }, (event) =>
        event === 'rename' ? this.close() : this.wake(),
      ).on('error', () => this.close());
    } catch {
      // The file is missing, or the system has no watches left. Polling still works.
    }
  }
}
