import { createHash } from 'node:crypto';

export const HEADS = 'heads/';
export const POINTS = 'history/';
export const TAGS = 'tags/';

/** What a history point's key says of it. */
export interface PointId {
  readonly sequence: number;
  readonly time: number;
}

export function headKey(name: string): string {
  return HEADS + nameSegment(name);
}

export function pointsPrefix(name: string): string {
  return `${POINTS}${nameSegment(name)}/`;
}

/** Keys sort by sequence. */
export function pointKey(name: string, { sequence, time }: PointId): string {
  const stamp = new Date(time).toISOString().replace(/[-:.]/g, '');
  return `${pointsPrefix(name)}${String(sequence).padStart(16, '0')}-${stamp}`;
}

export function tagsPrefix(name: string): string {
  return `${TAGS}${nameSegment(name)}/`;
}

export function tagKey(name: string, tag: string): string {
  return tagsPrefix(name) + nameSegment(tag);
}

// Each parser answers undefined for a key that Boule would not have written.

export function parseHeadKey(key: string): string | undefined {
  return key.startsWith(HEADS) ? parseNameSegment(key.slice(HEADS.length)) : undefined;
}

export function parsePointKey(key: string): (PointId & { readonly name: string }) | undefined {
  const [, segment = '', digits, stamp = ''] = /^history\/(.+)\/(\d{16})-(\d{8}T\d{9})Z$/.exec(key) ?? [];
  const name = parseNameSegment(segment);
  const time = Date.parse(stamp.replace(/(....)(..)(..)T(..)(..)(..)/, '$1-$2-$3T$4:$5:$6.').concat('Z'));
  if (name === undefined || Number.isNaN(time)) return undefined;
  const point = { name, sequence: Number(digits), time };
  return pointKey(name, point) === key ? point : undefined;
}

export function parseTagKey(key: string): { readonly name: string; readonly tag: string } | undefined {
  const [, nameText = '', tagText = ''] = /^tags\/(.+)\/([^/]+)$/.exec(key) ?? [];
  const name = parseNameSegment(nameText);
  const tag = parseNameSegment(tagText);
  return name === undefined || tag === undefined ? undefined : { name, tag };
}

/** The hash spreads keys over a store's partitions, and tells `App` from `app` where file names cannot. */
function nameSegment(name: string): string {
  const escaped = name.replace(/[^\w.-]|\.$/gu, (text) =>
    Buffer.from(text).toString('hex').replace(/../g, '~$&'),
  );
  const spread = createHash('sha256').update(name).digest('hex').slice(0, 4);
  return `${spread}-${escaped}`;
}

function parseNameSegment(segment: string): string | undefined {
  try {
    const name = decodeURIComponent(segment.slice(5).replaceAll('~', '%'));
    return name && nameSegment(name) === segment ? name : undefined;
  } catch {
    return undefined;
  }
}
