import { BLOB_OVERHEAD, type BlobCodec } from '../../../snapshot/format/blob-codec.js';
import type { Hash } from '../../../snapshot/format/ids.js';
import { MAX_NODE_BYTES } from '../../../snapshot/format/index-node.js';
import { IndexCache } from '../../../snapshot/read/index-cache.js';
import type { DiskCache } from './disk-cache.js';

/** Index nodes in memory, and also on disk if there is a disk cache, encrypted as they are in the bucket. */
export class StoredIndexCache extends IndexCache {
  /** That of the newest snapshot. A node under another data key fails its check, and so is a miss. */
  codec: BlobCodec | undefined;
  readonly #disk: DiskCache | undefined;

  constructor(disk: DiskCache | undefined) {
    super();
    this.#disk = disk;
  }

  override get(hash: Hash): Uint8Array | undefined {
    return super.get(hash) ?? this.#fromDisk(hash);
  }

  override set(hash: Hash, bytes: Uint8Array): void {
    super.set(hash, bytes);
    if (this.codec) void this.#disk?.set(hash, this.codec.encode(bytes, hash));
  }

  #fromDisk(hash: Hash): Uint8Array | undefined {
    const blob = this.#disk?.getSync(hash, MAX_NODE_BYTES + BLOB_OVERHEAD);
    if (!blob || !this.codec) return undefined;
    try {
      const node = new Uint8Array(this.codec.decode(blob, hash, MAX_NODE_BYTES));
      super.set(hash, node);
      return node;
    } catch {
      return undefined;
    }
  }
}
