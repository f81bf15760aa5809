import { unescape as percentDecode } from 'node:querystring';
import { endsEarly, tooLarge } from '../object-rules.js';
import type { ByteRange, GetOptions, ListedObject, StoredObject } from '../object-store.js';
import { Failure } from './failure.js';
import type { Send } from './requester.js';
import { sdk } from './sdk.js';
import { Oversized } from './transport.js';

export interface Address {
  readonly Bucket: string;
  readonly Key: string;
}

export async function getWhole(
  send: Send,
  address: Address,
  url: string,
  { maxBytes, ifNoneMatch }: GetOptions,
): Promise<StoredObject | 'missing' | 'unchanged'> {
  const reply = await send({ class: 'get', maxObjectBytes: maxBytes }, (client, via) =>
    client.send(new sdk.GetObjectCommand({ ...address, IfNoneMatch: ifNoneMatch }), via),
  );
  if (reply instanceof Failure) {
    if (reply.status === 304 && ifNoneMatch !== undefined) return 'unchanged';
    if (reply.cause instanceof Oversized && reply.cause.status === 200) throw tooLarge(url, maxBytes);
    return missing(reply);
  }
  const etag = etagOf(reply);
  return etag === ifNoneMatch ? 'unchanged' : { bytes: reply.object as Buffer, etag };
}

export async function getRange(
  send: Send,
  address: Address,
  url: string,
  range: ByteRange,
): Promise<StoredObject | 'missing'> {
  const { offset, length } = range;
  const reply = await send({ class: 'get', size: length, maxObjectBytes: length }, (client, via) =>
    client.send(
      new sdk.GetObjectCommand({ ...address, Range: `bytes=${offset}-${offset + length - 1}` }),
      via,
    ),
  );
  if (reply instanceof Failure) {
    if (reply.status === 416) throw endsEarly(url, range);
    return missing(reply);
  }
  const bytes = reply.object as Buffer;
  // A reply with no Content-Range is the whole object.
  const [, start = 0, total = bytes.length] =
    /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(reply.ContentRange ?? '') ?? [];
  etagOf(reply);
  if (Number(total) < offset + length) throw endsEarly(url, range);
  if (Number(start) !== offset || bytes.length !== length)
    throw nonsense('another range than the one asked for');
  return { bytes, etag: '' };
}

export async function head(
  send: Send,
  address: Address,
): Promise<{ size: number; etag: string } | 'missing'> {
  const reply = await send({ class: 'get' }, (client, via) =>
    client.send(new sdk.HeadObjectCommand(address), via),
  );
  if (!(reply instanceof Failure)) return { size: reply.ContentLength ?? 0, etag: etagOf(reply) };
  if (reply.mayPass || reply.region) throw reply;
  // A reply to HEAD has no body, so it takes a GET to learn why: a missing key and a missing bucket look alike.
  const again = await send({ class: 'get', maxObjectBytes: 1 }, (client, via) =>
    client.send(new sdk.GetObjectCommand({ ...address, Range: 'bytes=0-0' }), via),
  );
  if (again instanceof Failure && again.status !== 416) return missing(again);
  if (reply.status === 404) return 'missing';
  throw reply;
}

export interface Page {
  readonly objects: ListedObject[];
  readonly next: string | undefined;
}

export async function listPage(
  send: Send,
  request: { Bucket: string; Prefix: string; StartAfter?: string; ContinuationToken?: string },
): Promise<Page> {
  // The SDK misreads an XML reference to a character beyond U+FFFF, and URL encoding avoids those.
  // It is asked for only beyond ASCII: a server that encoded without saying so fails the check of the prefix.
  const EncodingType = /[^ -~]/.test(request.Prefix) ? 'url' : undefined;
  const reply = await send({ class: 'put' }, (client, via) =>
    client.send(new sdk.ListObjectsV2Command({ ...request, EncodingType }), via),
  );
  if (reply instanceof Failure) throw reply;
  // Any web page parses as an empty listing, and a collector would act on that.
  if (reply.IsTruncated === undefined && reply.KeyCount === undefined) throw nonsense('no listing');
  const next = reply.IsTruncated ? reply.NextContinuationToken : undefined;
  if (reply.IsTruncated && (!next || next === request.ContinuationToken)) {
    throw nonsense('part of a listing, and no way to go on');
  }
  const decode = (key: string): string =>
    reply.EncodingType === 'url' ? percentDecode(key.replaceAll('+', ' ')) : key;
  const objects = (reply.Contents ?? []).map(({ Key = '', Size = 0 }) => ({ key: decode(Key), size: Size }));
  if (objects.some(({ key }) => !key.startsWith(request.Prefix)))
    throw nonsense('keys from outside the prefix');
  return { objects, next };
}

/** Quoted, as conditions need it. A proxy that compresses replies marks their ETags as weak. */
export function etagOf({ ETag }: { ETag?: string | undefined }): string {
  if (!ETag) throw nonsense('no ETag');
  return `"${ETag.replace(/^(W\/)?"|"$/g, '')}"`;
}

/** Only S3's own word counts: a 404 from a gateway or a wrong endpoint says nothing about the object. */
export function missing(failure: Failure): 'missing' {
  if (failure.status === 404 && failure.reason === 'NoSuchKey') return 'missing';
  throw failure;
}

function nonsense(what: string): Failure {
  return new Failure(new Error(`the server answered with ${what}`));
}
