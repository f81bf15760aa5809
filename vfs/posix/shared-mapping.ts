import { libc } from './libc.js';

const READ_AND_WRITE = 3;
const MAP_SHARED = 1;

/** The start of a file as memory that processes share. Touching `words` after `unmap` crashes the process. */
export interface SharedMapping {
  readonly words: Uint32Array;
  unmap(): void;
}

export function mapShared(fd: number, length: number): SharedMapping {
  const address = libc().mmap(0n, length, READ_AND_WRITE, MAP_SHARED, fd, 0);
  if (address === -1n) throw libc().lastError('mmap');
  return {
    words: new Uint32Array(libc().view(address, length)),
    unmap: () => void libc().munmap(address, length),
  };
}
