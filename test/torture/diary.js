// One append-only file per round, in which every process notes what it is about to do and what it was told.
import { closeSync, fstatSync, openSync, readSync, writeSync } from 'node:fs';

/** Milliseconds on a clock that all processes share, and that no fault moves. */
export const moment = () => Number(process.hrtime.bigint() / 1000n) / 1000;

export class Diary {
  #fd;
  #offset = 0;

  constructor(path) {
    this.#fd = openSync(path, 'a+');
  }

  get size() {
    return fstatSync(this.#fd).size;
  }

  note(type, facts) {
    // A kill can cut a line short, so each one starts afresh.
    writeSync(this.#fd, `\n${JSON.stringify({ type, at: moment(), pid: process.pid, ...facts })}\n`);
  }

  /** The entries that are new since the last call. */
  read() {
    const bytes = Buffer.alloc(this.size - this.#offset);
    readSync(this.#fd, bytes, 0, bytes.length, this.#offset);
    const end = bytes.lastIndexOf('\n') + 1;
    this.#offset += end;
    return bytes
      .toString('utf8', 0, end)
      .split('\n')
      .filter(Boolean)
      .flatMap((line) => {
        try {
          return [JSON.parse(line)];
        } catch {
          return [];
        }
      });
  }

  close() {
    closeSync(this.#fd);
  }
}
