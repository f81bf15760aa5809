import { MessageChannel, type MessagePort } from 'node:worker_threads';

let nowhere: MessagePort | undefined;

/**
 * Frees a buffer now, if `bytes` are the whole of it. Left to itself, V8 lets tens of MiB of dead
 * buffers pile up. Node 20 has no `ArrayBuffer.transfer`, so it is sent to a port that is closed.
 */
export function release(bytes: Uint8Array): void {
  if (bytes.length === 0 || bytes.length !== bytes.buffer.byteLength) return;
  if (!nowhere) {
    nowhere = new MessageChannel().port1;
    nowhere.close();
  }
  nowhere.postMessage(undefined, [bytes.buffer as ArrayBuffer]);
}
