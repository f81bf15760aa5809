import { statSync } from 'node:fs';
import type { PackSink } from '../snapshot/build/pack-writer.js';
import { findTwin } from '../snapshot/history/twins.js';
import type { Head, Repository, StoredManifest } from '../snapshot/repository.js';
import { SnapshotBuilder } from '../snapshot/snapshot-builder.js';
import { readStart } from '../vfs/file-bytes.js';
import { Field, REGION_SIZE } from '../vfs/tracker/layout.js';
import { capture } from './capture/capture.js';
import type { CommittedState, Mark } from './capture/committed-state.js';
import type { WalMemory } from './capture/wal-overlay.js';
import { checkDatabaseHeader } from './database-header.js';
import { chunksOf, regionsPerSpan, scan } from './scan.js';
import type { Settings } from './settings.js';
import type { Spool } from './spool.js';
import type { StatusBoard } from './status-board.js';
import type { Tenure } from './tenure.js';
import type { Workshop } from './workshop.js';

/** What every part that works for one database during one tenure needs. */
export interface Assignment {
  readonly settings: Settings;
  readonly workshop: Workshop;
  readonly repository: Repository;
  readonly tenure: Tenure;
  readonly spool: Spool;
  readonly board: StatusBoard;
  readonly signal: AbortSignal;
}

export interface Order {
  readonly head: Head | undefined;
  readonly since?: Mark | undefined;
  readonly scrub?: readonly number[];
  readonly rewrite?: readonly number[];
  /** Where packs go. With none, the file is only compared with the head, up to the first difference. */
  readonly packs?: { readonly add: PackSink; discard(): Promise<void> };
  /** May throw, to refuse the file before any of it is stored. */
  vet?(size: number, changeCounter: number): void;
}

export interface Captured {
  readonly builder: SnapshotBuilder;
  readonly mark: Mark;
  readonly changeCounter: number;
  readonly rescanned: boolean;
}

/** Reads one committed state of the database into a snapshot builder. */
export class Capturer {
  readonly #assignment: Assignment;
  #walMemory: WalMemory = {};

  constructor(assignment: Assignment) {
    this.#assignment = assignment;
  }

  async capture(order: Order): Promise<Captured | 'busy'> {
    const { settings, workshop, tenure, signal } = this.#assignment;
    const chunkSize = order.head?.manifest.chunkSize ?? settings.chunkSize;
    const rewritten = (order.rewrite ?? []).map((chunk) => Math.floor((chunk * chunkSize) / REGION_SIZE));
    const request = {
      path: settings.path,
      trackerId: tenure.tracker.id,
      clock: workshop.clock,
      signal,
      since: order.since,
      alsoRead: [...(order.scrub ?? []), ...rewritten],
      regionsPerSpan: regionsPerSpan(chunkSize),
      walMemory: this.#walMemory,
    };
    // No signal is given to the queue, which would then report the end before the capture had cleaned up.
    return workshop.captureLane(this.#bytesToRead(order)).add(() => {
      signal.throwIfAborted();
      return capture(request, (state) => this.#build(state, chunkSize, order));
    });
  }

  /** Gives back the memory that only speeds up a capture soon after another. */
  rest(): void {
    this.#walMemory = {};
  }

  #bytesToRead({ since }: Order): number {
    const { settings, tenure } = this.#assignment;
    const { size } = statSync(settings.path);
    return since?.spoiled === tenure.tracker.load(Field.spoiled) ? size - since.size : size;
  }

  /** A file that is new to the repository shares the storage of an identical one that is there. */
  #findTwin(fileSize: number, chunkSize: number): Promise<StoredManifest | undefined> {
    const { settings, workshop, repository, signal } = this.#assignment;
    // Only a hint, so it may come from the live file.
    const firstChunk = readStart(settings.path, Math.min(chunkSize, fileSize)) ?? new Uint8Array();
    return findTwin(
      repository,
      settings.name,
      { fileSize, chunkSize, firstChunk },
      { cache: workshop.indexCache, signal },
    );
  }

  async #build(state: CommittedState, chunkSize: number, order: Order): Promise<Captured> {
    const { settings, workshop, repository, spool, board, signal } = this.#assignment;
    let changeCounter = 0;
    if (state.size === 0) {
      state.verify();
      order.vet?.(0, 0);
    }
    const builder = await SnapshotBuilder.start({
      repository,
      name: settings.name,
      base: order.head ?? (await this.#findTwin(state.size, chunkSize)),
      chunkSize,
      fileSize: state.size,
      cache: workshop.indexCache,
      uploadAgain: new Set(order.rewrite?.filter((chunk) => chunk * chunkSize < state.size)),
      signal,
      ...(order.packs ? { onPack: order.packs.add } : { compareOnly: true }),
    });
    try {
      await builder.prepare(chunksOf(state, chunkSize));
      await scan(state, chunkSize, {
        checkStart(start) {
          changeCounter = checkDatabaseHeader(settings.realPath, start, state.size);
          order.vet?.(state.size, changeCounter);
        },
        async onChunk(chunk, bytes) {
          await builder.put(chunk, bytes);
          return !order.packs && builder.differs ? 'stop' : undefined;
        },
        onPause(doneBytes, totalBytes) {
          signal.throwIfAborted();
          // Writers fill the disk with saved copies for as long as the pin stands.
          spool.ensureRoom(0);
          board.progress({ phase: 'capture', doneBytes, totalBytes });
        },
      });
      return { builder, mark: state.mark, changeCounter, rescanned: state.spans === 'all' };
    } catch (error) {
      builder.discard();
      await order.packs?.discard();
      throw error;
    }
  }
}
