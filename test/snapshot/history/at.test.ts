import { afterEach, expect, test, vi } from 'vitest';
import { checkTag, parseAt } from '#dist/snapshot/history/at.js';
import { resolveSnapshot } from '#dist/snapshot/history/resolve-snapshot.js';
import { simulatedBucket } from '../../support/simulated-bucket.js';
import { noise, publish } from '../../support/snapshots.js';

const now = Date.parse('2026-07-01T12:00:00Z');
afterEach(() => vi.unstubAllEnvs());

test.each([
  ['2026-03-01T14:30:05.123Z', '2026-03-01T14:30:05.123Z'],
  ['2026-03-01 14:30z', '2026-03-01T14:30:00.000Z'],
  [' 2026-03-01\u00a014:30:05 UTC\r\n', '2026-03-01T14:30:05.000Z'],
  ['2026-03-01 14:30:05.123999+05:30', '2026-03-01T09:00:05.123Z'],
  ['2026-03-01 14:30:05 -0800', '2026-03-01T22:30:05.000Z'],
  ['2026-03-01T14:30:05,5+01', '2026-03-01T13:30:05.500Z'],
  ['2026-03-01 14:30', '2026-03-01T13:30:00.000Z'],
  ['2026-03-29T03:00:00', '2026-03-29T01:00:00.000Z'],
  ['10m', '2026-07-01T11:50:00.000Z'],
  ['1h30m', '2026-07-01T10:30:00.000Z'],
  ['2 d ago', '2026-06-29T12:00:00.000Z'],
  [new Date(5), '1970-01-01T00:00:00.005Z'],
])('%j is %s in Berlin', (at, time) => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  expect(parseAt(at, now)).toEqual({ kind: 'time', time: Date.parse(time) });
});

test('sequences, tags and the head', () => {
  expect([812, '812', 'v1.2', 'latest', undefined].map((at) => parseAt(at, now))).toEqual([
    { kind: 'sequence', sequence: 812 },
    { kind: 'sequence', sequence: 812 },
    { kind: 'tag', tag: 'v1.2' },
    { kind: 'latest' },
    { kind: 'latest' },
  ]);
});

test.each([
  ['2026-03-01', 'ambiguous'],
  ['01/02/2026', 'ambiguous'],
  ['1.2.26 14:30', 'ambiguous'],
  ['2026-10-25 02:30', 'came twice'],
  ['2026-03-29 02:30', 'was skipped'],
  ['2026-02-30 12:00', 'not a real time'],
  ['2026-03-01 24:01', 'not a real time'],
  ...['', '14:30', '2026-03-01 14:30 CET', '-10m', '10M', '1.5', 'two words', 'x'.repeat(65)].map((at) => [
    at,
    'does not name',
  ]),
  ...[-1, 1.5, Number.NaN, new Date(Number.NaN)].map((at) => [at, 'does not name']),
])('%j is refused: %s', (at, problem) => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  expect(() => parseAt(at, now)).toThrow(problem);
});

test.each(['', '812', '10m', 'Latest', 'a/b', 'a b', 'x'.repeat(65), undefined])(
  '%j cannot be a tag',
  (tag) => {
    expect(() => checkTag(tag)).toThrow('cannot be a tag');
  },
);

test('a time picks the right one of 2,500 points, and one before the first gets the range (field case 5)', async () => {
  const bucket = simulatedBucket();
  const gets = [];
  const request = (method, [key], apply) => {
    if (method === 'get') gets.push(key);
    return apply();
  };
  const repository = await bucket.connect({ request });
  const start = bucket.clock.now();
  let base: unknown;
  for (let i = 0; i < 2500; i++) {
    base = await publish(repository, 'app', noise(512, i), { base, sequence: 2 * i + 1 });
    await repository.keepPoint('app', base);
    bucket.clock.advance(10_000);
  }
  const sequenceAt = async (at) => (await resolveSnapshot(repository, 'app', at)).manifest.sequence;
  for (const i of [0, 999, 1000, 2001, 2499]) {
    gets.length = 0;
    expect(await sequenceAt(new Date(start + i * 10_000))).toBe(2 * i + 1);
    expect(gets.length).toBeLessThanOrEqual(2);
    expect(await sequenceAt(new Date(start + i * 10_000 + 9999))).toBe(2 * i + 1);
    expect(await sequenceAt(2 * i + 1)).toBe(2 * i + 1);
  }
  expect(await sequenceAt('25s')).toBe(4995);
  await expect(sequenceAt(new Date(start - 1))).rejects.toMatchObject({
    code: 'BOULE_NOT_FOUND',
    message: expect.stringContaining(
      'from snapshot 1 (2026-01-01T00:00:00.000Z) to snapshot 4999 (2026-01-01T06:56:30.000Z)',
    ),
  });
  await expect(sequenceAt(100)).rejects.toThrow('The last one before it is snapshot 99');
  await expect(resolveSnapshot(repository, 'other', '10m')).rejects.toThrow('There is no database');

  const [first, second] = bucket.keys('history/');
  bucket.objects.set(first, bucket.objects.get(second));
  await expect(sequenceAt(1)).rejects.toThrow('holds another snapshot');
});
