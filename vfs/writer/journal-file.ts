import type { WriteObserver } from '../write-observer.js';
import { PlainFile } from './plain-file.js';

/** A main database's rollback journal, whose end is the end of a transaction. */
export class JournalFile extends PlainFile {
  readonly #observer: WriteObserver;

  constructor(fd: number, unsyncedName: string | undefined, observer: WriteObserver) {
    super(fd, unsyncedName);
    this.#observer = observer;
    observer.journalOpened();
  }

  override write(bytes: Uint8Array, start: number, length: number, offset: number): void {
    super.write(bytes, start, length, offset);
    if (offset === 0 && bytes[start] === 0) this.#observer.journalEnded();
  }

  override truncate(size: number): void {
    super.truncate(size);
    if (size === 0) this.#observer.journalEnded();
  }

  override close(): void {
    try {
      super.close();
    } finally {
      this.#observer.journalClosed();
    }
  }
}
