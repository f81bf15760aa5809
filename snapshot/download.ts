import { ftruncateSync } from 'node:fs';
import { runJob, type WriteJob, writeFully } from './bulk/jobs.js';
import { runInPool, warmPool } from './bulk/pool.js';
import { release } from './bulk/release.js';
import type { Manifest } from './format/manifest.js';
import { fetchRanges, type RangeLimits } from './read/ranges.js';
import type { Repository } from './repository.js';
import { type Chunk, type PackedChunk, SnapshotReader } from './snapshot-reader.js';
import type { RequestOptions } from './store/object-store.js';

/** A request's round trip takes about as long as half a MiB does to arrive. */
const LIMITS: RangeLimits = { maxGap: 512 * 1024, maxLength: 2 * 1024 * 1024, concurrency: 8 };
/** Chunks sorted into ranges at a time. More would join more, but memory would grow with the file. */
const WINDOW = 65_536;
/** Less than this is done sooner than a thread starts. */
const BULK_BYTES = 16 * 1024 * 1024;

export interface DownloadProgress {
  readonly doneBytes: number;
  readonly totalBytes: number;
}

export interface DownloadOptions extends RequestOptions {
  readonly onProgress?: ((progress: DownloadProgress) => void) | undefined;
}

/** Writes a snapshot to an empty file, without syncing it. Once this settles, nothing more is written. */
export async function download(
  repository: Repository,
  manifest: Manifest,
  fd: number,
  { signal, onProgress }: DownloadOptions = {},
): Promise<void> {
  signal?.throwIfAborted();
  const totalBytes = manifest.fileSize;
  if (totalBytes >= BULK_BYTES) warmPool();
  // Zero chunks are never written, and stay holes.
  ftruncateSync(fd, totalBytes);
  let doneBytes = 0;
  onProgress?.({ doneBytes, totalBytes });
  const onWritten = (bytes: number): void => {
    doneBytes += bytes;
    onProgress?.({ doneBytes, totalBytes });
  };
  const reader = new SnapshotReader(repository, manifest);
  await downloadChunks(reader, reader.chunks({ signal }), fd, { signal, onWritten });
  if (doneBytes < totalBytes) onWritten(totalBytes - doneBytes);
}

/** Writes these chunks, zero chunks too, each at its place in a file. */
export async function downloadChunks(
  reader: SnapshotReader,
  chunks: Iterable<Chunk> | AsyncIterable<Chunk>,
  fd: number,
  { signal, onWritten }: RequestOptions & { readonly onWritten?: ((bytes: number) => void) | undefined } = {},
): Promise<void> {
  const { chunkSize, codec, packsTo } = reader.manifest;
  const fetchWindow = async (window: PackedChunk[]): Promise<void> => {
    if (window.length === 0) return;
    const run = window.length * chunkSize >= BULK_BYTES ? runInPool : runJob;
    const packs = await reader.repository.packs.at(packsTo);
    await fetchRanges(packs, window, { ...LIMITS, signal }, async (range, bytes) => {
      const blobs = range.blobs.map(({ offset, length, hash, size, number }) => {
        return { offset, length, hash, size, position: number * chunkSize };
      });
      const job: WriteJob = {
        kind: 'write',
        bytes,
        dataKey: codec.dataKey(),
        fd,
        offset: range.offset,
        blobs,
      };
      const { rejections, bytes: spent } = await run(job);
      if (run === runInPool) release(spent);
      const rejected = new Set(rejections.map(({ index }) => index));
      onWritten?.(blobs.reduce((sum, { size }, index) => sum + (rejected.has(index) ? 0 : size), 0));
      return rejections;
    });
  };

  const window: PackedChunk[] = [];
  for await (const chunk of chunks) {
    signal?.throwIfAborted();
    if (chunk.kind !== 'packed') {
      writeFully(fd, reader.readLocal(chunk), chunk.number * chunkSize);
      onWritten?.(chunk.size);
    } else if (window.push(chunk) === WINDOW) await fetchWindow(window.splice(0));
  }
  await fetchWindow(window);
}
