import { closeSync, fstatSync, rmSync } from 'node:fs';
import { readAt } from '../../vfs/file-bytes.js';
import { Field, REGION_SIZE, savedFor } from '../../vfs/tracker/layout.js';
import { savedCopiesPath } from '../../vfs/tracker/state-paths.js';
import { createPrivateFile } from '../state/private-files.js';
import { type FrozenFile, Setback, type Source } from './source.js';
import { checkTrust } from './trust.js';

/** After this long the capture gives way to other databases, and tries again later. */
const LONGEST_EPISODE_WAIT = 1000;

/** Holds the main file still without a lock: while it stands, writers save what they overwrite. */
export class Pin implements FrozenFile {
  readonly epoch: number;
  readonly #source: Source;
  readonly #spoiled: number;
  readonly #savedCopies: number;
  #size = 0;

  /** `spoiled` is the tracker's count from when it was last found to be trusted. */
  static async take(source: Source, spoiled: number): Promise<Pin> {
    const pin = new Pin(source, spoiled);
    try {
      await pin.#awaitOlderEpisode();
      pin.#size = pin.#measure();
      return pin;
    } catch (error) {
      pin.release();
      throw error;
    }
  }

  private constructor(source: Source, spoiled: number) {
    const { tracker, path } = source;
    this.#source = source;
    this.#spoiled = spoiled;
    this.#savedCopies = createPrivateFile(savedCopiesPath(path, tracker.id), path);
    this.epoch = tracker.load(Field.epoch) + 1;
    // Pin first, advance second: a writer that sees the new epoch must also see its pin.
    tracker.store(Field.pinned, this.epoch);
    tracker.store(Field.epoch, this.epoch);
  }

  get size(): number {
    return this.#size;
  }

  /** The WAL that went with the pinned file, if a writer has changed the file since and so recorded it. */
  recordedWal(): { readonly salts: bigint | undefined } | undefined {
    const { tracker } = this.#source;
    if (tracker.load(Field.recorded) !== this.epoch) return undefined;
    return { salts: tracker.load(Field.pinnedWal) ? tracker.loadWide(Field.pinnedSalts) : undefined };
  }

  read(offset: number, into: Uint8Array): void {
    const { tracker, fd } = this.#source;
    const length = Math.max(0, Math.min(into.length, this.#size - offset));
    // Read first, look second: a writer saves the old bytes before it overwrites them,
    // so if this read was torn, the saved copy is already there.
    readAt(fd, into.subarray(0, length), offset);
    into.fill(0, length);
    const regions = tracker.mapRegions();
    for (let at = 0; at < length; at += REGION_SIZE) {
      const region = (offset + at) / REGION_SIZE;
      // Claiming a region that has no copy tells writers that it no longer needs one.
      if (region >= regions || this.#claim(region)) continue;
      readAt(this.#savedCopies, into.subarray(at, Math.min(length, at + REGION_SIZE)), offset + at);
    }
  }

  verify(): void {
    const { tracker } = this.#source;
    if (checkTrust(this.#source) === 'untrusted' || tracker.load(Field.spoiled) !== this.#spoiled) {
      throw new Setback('untracked-write');
    }
    if (tracker.load(Field.pinned) !== this.epoch) throw new Setback('pin-broken');
  }

  release(): void {
    const { tracker, path } = this.#source;
    tracker.store(Field.pinned, 0);
    closeSync(this.#savedCopies);
    rmSync(savedCopiesPath(path, tracker.id), { force: true });
  }

  #claim(region: number): boolean {
    const { tracker } = this.#source;
    const saved = tracker.load(savedFor(region));
    return saved !== this.epoch && tracker.replace(savedFor(region), saved, this.epoch);
  }

  async #awaitOlderEpisode(): Promise<void> {
    const { tracker, clock, signal } = this.#source;
    const deadline = clock.elapsed() + LONGEST_EPISODE_WAIT;
    while (tracker.load(Field.owner) !== 0 && tracker.load(Field.episodeEpoch) < this.epoch) {
      this.verify();
      if (clock.elapsed() > deadline) throw new Setback('busy');
      await clock.sleep(1, signal);
    }
  }

  #measure(): number {
    const { tracker, fd } = this.#source;
    // As with regions: a writer records the length before it changes it.
    const { size } = fstatSync(fd);
    return this.recordedWal() ? Number(tracker.loadWide(Field.pinnedSize)) : size;
  }
}
