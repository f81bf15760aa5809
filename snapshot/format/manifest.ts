import { PbfWriter } from 'pbf';
import { BLOB_OVERHEAD, BlobCodec } from './blob-codec.js';
import { KEY_BYTES, type UserKey } from './encryption.js';
import { closeEnvelope, FORMAT_VERSION, openEnvelope } from './envelope.js';
import { chunkCount, firstChunk, isChunkSize, MAX_CHUNK_SIZE, MAX_FILE_SIZE, rootLevel } from './geometry.js';
import { HASH_BYTES, type Hash, toHex } from './ids.js';
import { decodeNode, encodeNode, type IndexNode, MAX_NODE_BYTES } from './index-node.js';
import { demand, parsing } from './malformed.js';
import { MessageReader } from './message-reader.js';
import { MAX_TIERS, type Retention, type Tier } from './retention.js';

const MAX_TEXT_BYTES = 16 * 1024;
const MAX_INLINE_CHUNKS = 8192;
/** The end of the year 9999, so that a time always has the same width in a key. */
const MAX_TIME = 253_402_300_799_999;

/** A chunk that travels in the manifest. */
export type InlineChunk = { readonly hash: Hash; readonly blob: Uint8Array } | 'zero';

/** When a snapshot was taken, and by whom. */
export interface Provenance {
  /** Rises with each head of a database, and may skip. */
  readonly sequence: number;
  /** Milliseconds since 1970, by the writer's clock. */
  readonly time: number;
  readonly writer: string;
  readonly host: string;
  readonly path: string;
}

export interface ManifestBody extends Provenance {
  readonly name: string;
  readonly fileSize: number;
  readonly chunkSize: number;
  readonly root: IndexNode;
  /** By chunk number. These override the index. */
  readonly inline: ReadonlyMap<number, InlineChunk>;
  /** The repository that holds the packs, if it is not the manifest's own. */
  readonly packsTo: string | undefined;
  /** Recorded here so that any collector thins this database's history as its writer asked. */
  readonly retention: Retention | undefined;
  readonly codec: BlobCodec;
}

export interface Manifest extends ManifestBody {
  readonly formatVersion: number;
  /** Which user key encrypts it, if any. */
  readonly keyId: string | undefined;
  /** SHA-256 of its stored bytes, in hex. */
  readonly checksum: string;
}

export function encodeManifest(body: ManifestBody, key: UserKey | undefined): Uint8Array {
  const dataKey = body.codec.dataKey();
  demand(!dataKey === !key, 'a data key is stored only under a user key');
  demand(Number.isSafeInteger(body.sequence) && body.sequence >= 0, 'the sequence is out of range');
  demand(body.time >= 0 && body.time <= MAX_TIME, 'the time is out of range');
  const pbf = new PbfWriter();
  const text = (field: number, value: string): void => {
    demand(Buffer.byteLength(value) <= MAX_TEXT_BYTES, 'a text is too long for a manifest');
    pbf.writeBytesField(field, Buffer.from(value));
  };
  text(1, body.name);
  pbf.writeVarintField(2, body.sequence);
  pbf.writeVarintField(3, Math.floor(body.time));
  text(4, body.writer);
  text(5, body.host);
  text(6, body.path);
  pbf.writeVarintField(7, body.fileSize);
  pbf.writeVarintField(8, body.chunkSize);
  pbf.writeBytesField(9, encodeNode(body.root));
  const written = new Set<Hash>();
  for (const [number, chunk] of [...body.inline].sort(([a], [b]) => a - b)) {
    pbf.writeMessage(10, () => writeInline(pbf, number, chunk, written), undefined);
  }
  if (body.packsTo) text(11, body.packsTo);
  if (dataKey) pbf.writeBytesField(12, dataKey);
  for (const tier of body.retention ?? []) pbf.writeMessage(13, writeTier, tier);
  return closeEnvelope(pbf.finish(), key);
}

function writeTier({ every, span }: Tier, pbf: PbfWriter): void {
  pbf.writeVarintField(1, every);
  pbf.writeVarintField(2, span);
}

function writeInline(pbf: PbfWriter, number: number, chunk: InlineChunk, written: Set<Hash>): void {
  pbf.writeVarintField(1, number);
  if (chunk === 'zero') return;
  pbf.writeBytesField(2, Buffer.from(chunk.hash, 'hex'));
  if (!written.has(chunk.hash)) pbf.writeBytesField(3, chunk.blob);
  written.add(chunk.hash);
}

/** `what` names the object, for errors. Inline blobs may be views of `bytes`. */
export function decodeManifest(bytes: Uint8Array, keys: readonly UserKey[], what: string): Manifest {
  return parsing(what, () => {
    const { body, keyId, checksum } = openEnvelope(bytes, keys, what);
    const manifest = { formatVersion: FORMAT_VERSION, ...decodeBody(body), keyId, checksum };
    demand(!keyId === !manifest.codec.dataKey(), 'its data key is missing or exposed');
    return manifest;
  });
}

function decodeBody(bytes: Uint8Array): ManifestBody {
  const plain = { name: '', sequence: 0, time: 0, writer: '', host: '', path: '', fileSize: 0, chunkSize: 0 };
  const inline = new Map<number, InlineChunk>();
  const blobs = new Map<Hash, Uint8Array>();
  const tiers: Tier[] = [];
  let root: Uint8Array = new Uint8Array();
  let packsTo: string | undefined;
  let dataKey: Uint8Array | undefined;
  const message = new MessageReader(bytes);
  for (const field of message.fields()) {
    if (field === 1) plain.name = message.text(MAX_TEXT_BYTES);
    else if (field === 2) plain.sequence = message.integer(Number.MAX_SAFE_INTEGER);
    else if (field === 3) plain.time = message.integer(MAX_TIME);
    else if (field === 4) plain.writer = message.text(MAX_TEXT_BYTES);
    else if (field === 5) plain.host = message.text(MAX_TEXT_BYTES);
    else if (field === 6) plain.path = message.text(MAX_TEXT_BYTES);
    else if (field === 7) plain.fileSize = message.integer(MAX_FILE_SIZE);
    else if (field === 8) plain.chunkSize = message.integer(MAX_CHUNK_SIZE);
    else if (field === 9) root = message.bytes(MAX_NODE_BYTES);
    else if (field === 10) readInline(message.bytes(bytes.length), inline, blobs);
    else if (field === 11) packsTo = message.text(MAX_TEXT_BYTES) || undefined;
    else if (field === 12) dataKey = message.exactly(KEY_BYTES);
    else if (field === 13)
      demand(tiers.push(readTier(message.bytes(256))) <= MAX_TIERS, 'it has too many retention rules');
  }
  const retention = tiers.length > 0 ? tiers : undefined;
  const body = {
    ...plain,
    root: decodeNode(root),
    inline,
    packsTo,
    retention,
    codec: new BlobCodec(dataKey),
  };
  demand(isChunkSize(body.chunkSize), 'its chunk size is invalid');
  demand(body.root.level === rootLevel(body) && body.root.position === 0, 'its index does not fit its size');
  const numbers = [
    ...inline.keys(),
    ...[...body.root.entries.keys()].map((slot) => firstChunk(body.root, slot)),
  ];
  demand(
    numbers.every((number) => number < chunkCount(body)),
    'it has a chunk beyond the end of the file',
  );
  return body;
}

function readTier(bytes: Uint8Array): Tier {
  const tier = { every: 0, span: 0 };
  const message = new MessageReader(bytes);
  for (const field of message.fields()) {
    if (field === 1) tier.every = message.integer(Number.MAX_SAFE_INTEGER);
    else if (field === 2) tier.span = message.integer(Number.MAX_SAFE_INTEGER);
  }
  return tier;
}

function readInline(bytes: Uint8Array, inline: Map<number, InlineChunk>, blobs: Map<Hash, Uint8Array>): void {
  let number = 0;
  let hash: Hash | undefined;
  let blob: Uint8Array | undefined;
  const message = new MessageReader(bytes);
  for (const field of message.fields()) {
    if (field === 1) number = message.integer(MAX_FILE_SIZE);
    else if (field === 2) hash = toHex(message.exactly(HASH_BYTES)) as Hash;
    else if (field === 3) blob = message.bytes(MAX_CHUNK_SIZE + BLOB_OVERHEAD);
  }
  demand(inline.size < MAX_INLINE_CHUNKS && !inline.has(number), 'it has too many inline chunks');
  if (hash) blob ??= blobs.get(hash);
  demand(!hash === !blob, 'an inline chunk is incomplete');
  if (hash && blob) blobs.set(hash, blob);
  inline.set(number, hash && blob ? { hash, blob } : 'zero');
}
