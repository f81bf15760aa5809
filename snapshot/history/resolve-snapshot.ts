import { BouleError } from '../error.js';
import { demand, parsing } from '../format/malformed.js';
import { headKey, type PointId } from '../format/object-keys.js';
import { databaseUrl } from '../location.js';
import type { Repository, StoredManifest } from '../repository.js';
import type { RequestOptions } from '../store/object-store.js';
import { type At, parseAt, type Selector } from './at.js';
import { byTime, gather, isSamePoint, type Kept, listPoints, listTags } from './listing.js';

/** A point can be thinned away between the listing and the read. */
const ATTEMPTS = 3;

export interface ResolvedSnapshot extends StoredManifest {
  /** The object that it was read from: the head, a history point or a tag. */
  readonly key: string;
}

/** The snapshot that `at` names: for a time, the last one taken by then. Without `at`, the head, in one GET. */
export async function resolveSnapshot(
  repository: Repository,
  name: string,
  at: At | undefined,
  options: RequestOptions = {},
): Promise<ResolvedSnapshot> {
  const selector = parseAt(at, repository.clock.now());
  const url = databaseUrl(repository.url, name);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const head = await repository.readHead(name, options);
    const current = head && { ...head, key: headKey(name) };
    if (current && isHead(selector, current.manifest)) return current;
    if (selector.kind === 'latest') throw noDatabase(url);

    const [points, tags] = await Promise.all([
      selector.kind === 'tag' ? [] : gather(listPoints(repository, name, options)),
      gather(listTags(repository, name, options)),
    ]);
    // A stable sort puts a tag after the point that it names, so the longer-lived object is chosen.
    const kept: (Kept & { tag?: string })[] = [...points, ...tags].sort(byTime);
    const chosen = kept.findLast((entry) => {
      if (selector.kind === 'tag') return entry.tag === selector.tag;
      return selector.kind === 'time' ? entry.time <= selector.time : entry.sequence === selector.sequence;
    });
    if (!chosen) {
      if (!head && kept.length === 0) throw noDatabase(url);
      const names = tags.map(({ tag }) => tag);
      throw notKept(url, selector, [...kept, ...(head ? [head.manifest] : [])].sort(byTime), names);
    }
    const found = await repository.readManifest(name, chosen.key, options);
    if (!found) continue;
    parsing(repository.url + chosen.key, () =>
      demand(isSamePoint(found.manifest, chosen), 'it holds another snapshot'),
    );
    return { ...found, key: chosen.key };
  }
  throw new BouleError('BOULE_NOT_FOUND', `That snapshot of ${url} is listed, but has been deleted.`, {
    hint: `See what is left with: boule history ${url}`,
  });
}

export function noDatabase(url: string): BouleError {
  return new BouleError('BOULE_NOT_FOUND', `There is no database at ${url}.`, {
    hint: `See what there is with: boule ls ${url.slice(0, url.lastIndexOf('/') + 1)}`,
  });
}

function isHead(selector: Selector, head: PointId): boolean {
  if (selector.kind === 'time') return head.time <= selector.time;
  return selector.kind === 'sequence' ? head.sequence === selector.sequence : selector.kind === 'latest';
}

function notKept(url: string, selector: Selector, kept: PointId[], tags: string[]): BouleError {
  const iso = (time: number): string => new Date(time).toISOString();
  const describe = (point: PointId | undefined): string =>
    `snapshot ${point?.sequence} (${iso(point?.time ?? 0)})`;
  const range = `Its history runs from ${describe(kept[0])} to ${describe(kept.at(-1))}.`;
  let problem = '';
  if (selector.kind === 'tag') {
    const known = tags.length > 0 ? `Its tags include ${tags.slice(0, 10).join(', ')}.` : 'It has no tags.';
    problem = `${url} has no tag "${selector.tag}". ${known}`;
  } else if (selector.kind === 'time') {
    problem = `${url} has no snapshot from ${iso(selector.time)} or before. ${range}`;
  } else if (selector.kind === 'sequence') {
    const before = kept.findLast(({ sequence }) => sequence < selector.sequence);
    const nearest = before ? ` The last one before it is ${describe(before)}.` : '';
    problem = `${url} does not keep a snapshot ${selector.sequence}.${nearest} ${range}`;
  }
  return new BouleError('BOULE_NOT_FOUND', problem, { hint: `List them with: boule history ${url}` });
}
