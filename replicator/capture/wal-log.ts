import { setImmediate } from 'node:timers/promises';
import { readAt } from '../../vfs/file-bytes.js';
import {
  type Checksum,
  checksumAt,
  extendChecksum,
  FRAME_HEADER_SIZE,
  sameChecksum,
  WAL_HEADER_SIZE,
  type WalHeader,
} from './wal-format.js';

/** The end of a commit in one run of a WAL. The running checksum vouches for every frame before it. */
export interface WalPosition {
  readonly frames: number;
  readonly checksum: Checksum;
}

const READ_SIZE = 1 << 20;
/** A WAL of the usual size is read without a pause, since it may start again at any moment. */
const READS_PER_PAUSE = 16;

const batch = Buffer.allocUnsafeSlow(READ_SIZE);

/** Which frame holds each page, in one run of a WAL. It reads on from where it stopped, and keeps no pages. */
export class WalLog {
  readonly header: WalHeader;
  /** Frames count from 1. */
  readonly frameOfPage = new Map<number, number>();
  #position: WalPosition;
  #pages = 0;

  constructor(header: WalHeader) {
    this.header = header;
    this.#position = { frames: 0, checksum: header.checksum };
  }

  get position(): WalPosition {
    return this.#position;
  }

  /** The database's length after the last commit. */
  get databaseSize(): number {
    return this.#pages * this.header.pageSize;
  }

  /** Whether this WAL still holds the very frames that led to `position`. */
  holds(fd: number, { frames, checksum }: WalPosition): boolean {
    if (frames === 0) return true;
    const frame = Buffer.alloc(FRAME_HEADER_SIZE);
    readAt(fd, frame, this.#offsetOf(frames));
    return frame.readBigUInt64LE(8) === this.header.salts && sameChecksum(checksum, checksumAt(frame, 16));
  }

  readPage(fd: number, frame: number, into: Uint8Array): void {
    readAt(fd, into, this.#offsetOf(frame) + FRAME_HEADER_SIZE);
  }

  /** Takes in each whole, valid commit up to frame `limit`. */
  async advance(fd: number, limit: number): Promise<void> {
    const frameSize = FRAME_HEADER_SIZE + this.header.pageSize;
    const uncommitted: number[] = [];
    let { frames, checksum } = this.#position;
    for (let reads = 1; frames < limit; reads++) {
      if (reads % READS_PER_PAUSE === 0) await setImmediate();
      const wanted = Math.min(limit - frames, Math.floor(READ_SIZE / frameSize)) * frameSize;
      const length = readAt(fd, batch.subarray(0, wanted), this.#offsetOf(frames + 1));
      for (let at = 0; at < wanted; at += frameSize) {
        const frame = batch.subarray(at, at + frameSize);
        const next = at + frameSize <= length ? this.#check(frame, checksum) : undefined;
        if (!next) return;
        checksum = next;
        frames++;
        uncommitted.push(frame.readUInt32BE(0));
        const pages = frame.readUInt32BE(4);
        if (pages > 0) this.#commit(uncommitted.splice(0), pages, { frames, checksum });
      }
    }
  }

  #check(frame: Buffer, before: Checksum): Checksum | undefined {
    const { salts, bigEndian } = this.header;
    if (frame.readUInt32BE(0) === 0 || frame.readBigUInt64LE(8) !== salts) return undefined;
    const overHeader = extendChecksum(before, frame.subarray(0, 8), bigEndian);
    const checksum = extendChecksum(overHeader, frame.subarray(FRAME_HEADER_SIZE), bigEndian);
    return sameChecksum(checksum, checksumAt(frame, 16)) ? checksum : undefined;
  }

  #commit(written: number[], pages: number, position: WalPosition): void {
    for (const [index, page] of written.entries()) {
      this.frameOfPage.set(page, this.#position.frames + index + 1);
    }
    this.#pages = pages;
    this.#position = position;
  }

  #offsetOf(frame: number): number {
    return WAL_HEADER_SIZE + (frame - 1) * (FRAME_HEADER_SIZE + this.header.pageSize);
  }
}
