import { expect, test } from 'vitest';
import { differingPages } from '#dist/snapshot/pages/differing-pages.js';
import { mapOf, sample, source } from '../../support/pages.ts';

test.each([
  'pragma page_size = 512',
  'pragma page_size = 65536',
  "pragma page_size = 1024; pragma auto_vacuum = incremental; pragma encoding = 'UTF-16be'",
  "pragma auto_vacuum = full; pragma encoding = 'UTF-16le'",
])('the map agrees with dbstat after %s', (pragmas) => {
  const { bytes, expected, free } = sample(pragmas);
  const map = mapOf(bytes);
  expect(map.problems).toEqual([]);
  const trees = map.owners.filter(({ table }) => table !== undefined);
  expect(Object.fromEntries(trees.map(({ name, ...counts }) => [name, counts]))).toMatchObject(expected);
  expect(map.owners.find(({ type }) => type === 'free').pages).toBe(free);
});

test('pages differ by their bytes, or by being absent on one side', () => {
  const a = Buffer.alloc((1 << 20) + 1100);
  const b = Buffer.alloc(a.length + 600);
  b[5] = b[(1 << 20) + 511] = 1;
  const found = [...differingPages(source(a), source(b), 512)].map(({ page, offset }) => [page, offset]);
  expect(found).toEqual([
    [1, 5],
    [2049, (1 << 20) + 511],
    [2051, a.length],
    [2052, (1 << 20) + 1536],
  ]);
  expect([...differingPages(source(a), source(a), 512)]).toEqual([]);
  expect(() => differingPages(source(a), source(a, 2 ** 42), 512).next()).toThrow('Cannot compare');
});
