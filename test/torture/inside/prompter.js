// Writers that never paused would use up the machine, mostly on commits that race with nothing.
// So they idle, and a replicator prompts them to write at the moments when that could do harm.
import { openSync, watch, writeSync } from 'node:fs';

export class Prompter {
  #path;
  #fd;
  #onPrompt;

  constructor(path) {
    this.#path = path;
    this.#fd = openSync(path, 'r+');
  }

  prompt() {
    writeSync(this.#fd, '!', 0);
  }

  listen() {
    watch(this.#path, { persistent: false }, () => this.wake());
  }

  wake() {
    this.#onPrompt?.();
  }

  /** Resolves at the next prompt, or after `milliseconds`. */
  wait(milliseconds) {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, milliseconds);
      this.#onPrompt = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
