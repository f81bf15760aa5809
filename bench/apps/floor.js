// The least that a restore must do: decompress, hash, write and sync. It starts with the chunks in memory.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, ftruncateSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { compress, decompress, loadZstd } from '#dist/snapshot/format/zstd.js';
import { writeAndSync } from '#dist/src/restore/rolling-sync.js';
import { now, serve } from '../harness/processes.js';

const CHUNK = 64 * 1024;

if (isMainThread) serveSteps();
else await serveShare(workerData);

function serveSteps() {
  let threads;
  let size;
  const replies = () => Promise.all(threads.map((thread) => once(thread, 'message')));
  serve({
    async load(path) {
      const shares = availableParallelism();
      size = statSync(path).size;
      threads = Array.from({ length: shares }, (_, share) => {
        return new Worker(new URL(import.meta.url), { workerData: { path, size, share, shares } });
      });
      await replies();
    },
    async write(path) {
      const started = now();
      const fd = openSync(path, 'wx');
      ftruncateSync(fd, size);
      await writeAndSync(fd, async (onWritten) => {
        const written = new Int32Array(new SharedArrayBuffer(4));
        const timer = setInterval(() => onWritten(CHUNK * Atomics.load(written, 0)), 10);
        for (const thread of threads) thread.postMessage({ fd, written });
        await replies();
        clearInterval(timer);
      });
      closeSync(fd);
      return (now() - started) / 1000;
    },
  });
}

async function serveShare({ path, size, share, shares }) {
  await loadZstd();
  const source = openSync(path, 'r');
  const content = Buffer.alloc(CHUNK);
  const each = Math.ceil(size / CHUNK / shares) * CHUNK;
  const chunks = [];
  for (let position = share * each; position < Math.min(size, (share + 1) * each); position += CHUNK) {
    const length = readSync(source, content, 0, CHUNK, position);
    chunks.push({ position, frame: Buffer.from(compress(content.subarray(0, length))) });
  }
  parentPort.on('message', ({ fd, written }) => {
    for (const { position, frame } of chunks) {
      const bytes = decompress(frame, CHUNK);
      createHash('sha256').update(bytes).digest();
      writeSync(fd, bytes, 0, bytes.length, position);
      Atomics.add(written, 0, 1);
    }
    parentPort.postMessage('written');
  });
  parentPort.postMessage('loaded');
}
