import { spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, mkdirSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';

const SIZE = 40 << 20;

/** A tmpfs that can be filled. Where mounting is not allowed, the processes are told to pretend. */
export class SmallDisk {
  #round;

  constructor(round) {
    this.#round = round;
    this.folder = join(round.folder, 'disk');
    mkdirSync(this.folder);
    this.isReal =
      spawnSync('mount', ['-t', 'tmpfs', '-o', `size=${SIZE}`, 'tmpfs', this.folder]).status === 0;
    round.count(
      this.isReal ? 'rounds on a tmpfs' : 'rounds with ENOSPC injected, since no tmpfs could be mounted',
    );
  }

  fill(leaving) {
    if (!this.isReal) return this.#round.crew.order('full', true);
    const { bavail, bsize } = statfsSync(this.folder);
    try {
      appendFileSync(join(this.folder, 'ballast'), Buffer.alloc(Math.max(0, bavail * bsize - leaving)));
    } catch (error) {
      if (error.code !== 'ENOSPC') throw error;
    }
  }

  free() {
    this.#round.crew.order('full', false);
    rmSync(join(this.folder, 'ballast'), { force: true });
  }

  unmount({ keepFiles }) {
    if (!this.isReal) return;
    this.free();
    if (keepFiles) cpSync(this.folder, `${this.folder}-kept`, { recursive: true });
    spawnSync('umount', ['--lazy', this.folder]);
  }
}
