import type { Clock } from '../../snapshot/clock.js';
import type { TrackerFile } from '../../vfs/tracker/tracker-file.js';

/** The database that a capture reads. */
export interface Source {
  readonly path: string;
  /** Open for reading only. */
  readonly fd: number;
  readonly tracker: TrackerFile;
  readonly clock: Clock;
  readonly signal: AbortSignal;
}

/** The main file as it was at one moment, whatever has been written since. */
export interface FrozenFile {
  readonly size: number;
  /** `offset` starts a region. Each region is read at most once. Bytes past the end are zero. */
  read(offset: number, into: Uint8Array): void;
  /** Throws a `Setback` unless all that was read so far is right. */
  verify(): void;
  release(): void;
}

export type SetbackReason =
  /** Someone wrote without marking, or left a hot journal. */
  | 'untracked-write'
  | 'wal-restarted'
  /** A writer could not save a region's old bytes. */
  | 'pin-broken'
  /** An episode stayed open, or a lock stayed held. */
  | 'busy'
  /** A tracked writer wanted the lock that we held. */
  | 'yielded';

/** Why one attempt at a capture came to nothing. It is an ordinary event, and never reaches the user. */
export class Setback extends Error {
  readonly reason: SetbackReason;

  constructor(reason: SetbackReason) {
    super(reason);
    this.reason = reason;
  }
}
