import { readdirSync, statSync } from 'node:fs';
import { Violation } from './violation.js';

const ALLOWANCE = 32 << 20;

/** Holds a database's replication state to twice the database's greatest size, plus 32 MiB. */
export class DiskUse {
  #file;
  #largest = 0;

  constructor(file) {
    this.#file = file;
  }

  /** `size` is that of a snapshot, which counts the pages that are still in the WAL. */
  saw(size) {
    this.#largest = Math.max(this.#largest, size);
  }

  check() {
    this.saw(statSync(this.#file, { throwIfNoEntry: false })?.size ?? 0);
    const used = bytesUnder(`${this.#file}-boule`);
    if (used <= 2 * this.#largest + ALLOWANCE) return;
    throw new Violation('disk bound', `${used} bytes of state for a database of at most ${this.#largest}`);
  }
}

function bytesUnder(path) {
  try {
    const stats = statSync(path);
    if (!stats.isDirectory()) return stats.blocks * 512;
    return readdirSync(path).reduce((sum, name) => sum + bytesUnder(`${path}/${name}`), 0);
  } catch (error) {
    if (error.code === 'ENOENT') return 0;
    throw error;
  }
}
