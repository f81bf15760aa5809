import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import S3Error from '@20minutes/s3rver/lib/models/error.js';
import S3Object from '@20minutes/s3rver/lib/models/object.js';

/**
 * Storage for s3rver that behaves as S3 does where its own does not: writes are atomic, their conditions
 * hold, listings are in byte order, and a key may be longer than a file name.
 */
export class MemoryStore {
  #buckets = new Map();

  async putBucket(name) {
    if (!this.#buckets.has(name)) this.#buckets.set(name, new Map());
  }

  async getBucket(name) {
    return this.#buckets.has(name) ? { name, creationDate: new Date(0) } : null;
  }

  async getSubresource() {
    return null;
  }

  async existsObject(bucket, key) {
    return this.#buckets.get(bucket).has(key);
  }

  async getObject(bucket, key, { start, end } = {}) {
    const stored = this.#buckets.get(bucket).get(key);
    if (!stored) return null;
    const { bytes, metadata } = stored;
    if (start === undefined) return new S3Object(bucket, key, streamOf(bytes), metadata);
    const range = { start, end: Math.min(end ?? Number.POSITIVE_INFINITY, bytes.length - 1) };
    const content = range.end < start ? null : streamOf(bytes.subarray(start, range.end + 1));
    return Object.assign(new S3Object(bucket, key, content, metadata), { range });
  }

  async putObject({ bucket, key, content: request, metadata }) {
    const bytes = await buffer(request);
    const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch } = request.headers;
    const etag = this.#buckets.get(bucket).get(key)?.metadata.etag;
    if (ifMatch && !etag) throw new S3Error('NoSuchKey', 'No such key.');
    if ((ifMatch && ifMatch !== etag) || (ifNoneMatch && etag)) throw preconditionFailed();
    return { size: bytes.length, md5: JSON.parse(this.#store(bucket, key, bytes, metadata).etag) };
  }

  async copyObject(fromBucket, from, toBucket, to, headers) {
    const { bytes, metadata } = this.#buckets.get(fromBucket).get(from);
    if ((headers?.['x-amz-copy-source-if-match'] ?? metadata.etag) !== metadata.etag)
      throw preconditionFailed();
    return this.#store(toBucket, to, bytes, headers ?? metadata);
  }

  async deleteObject(bucket, key) {
    this.#buckets.get(bucket).delete(key);
  }

  async listObjects(bucket, { prefix = '', startAfter = '', delimiter = '', maxKeys = 1000 }) {
    const stored = this.#buckets.get(bucket);
    const after = Buffer.from(startAfter);
    const keys = [...stored.keys()]
      .filter((key) => key.startsWith(prefix))
      .map((key) => Buffer.from(key))
      .filter((key) => key.compare(after) > 0)
      .sort(Buffer.compare)
      .map(String);
    const folderOf = (key) => (delimiter ? key.slice(0, key.indexOf(delimiter, prefix.length) + 1) : '');
    const files = keys.filter((key) => !folderOf(key));
    return {
      objects: files
        .slice(0, maxKeys)
        .map((key) => new S3Object(bucket, key, null, stored.get(key).metadata)),
      commonPrefixes: [...new Set(keys.map(folderOf).filter(Boolean))],
      isTruncated: files.length > maxKeys,
    };
  }

  #store(bucket, key, bytes, given) {
    const metadata = {
      ...given,
      etag: `"${createHash('md5').update(bytes).digest('hex')}"`,
      'last-modified': new Date().toUTCString(),
      'content-length': bytes.length,
    };
    this.#buckets.get(bucket).set(key, { bytes, metadata });
    return metadata;
  }
}

const streamOf = (bytes) => Readable.from([bytes], { objectMode: false });
const preconditionFailed = () => new S3Error('PreconditionFailed', 'A condition did not hold.');
