import { join } from 'node:path';
import Database from 'better-sqlite3';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { differingPages } from '#dist/snapshot/pages/differing-pages.js';
import { headerOf } from '#dist/snapshot/pages/page-file.js';
import { PageMap } from '#dist/snapshot/pages/page-map.js';
import { dbstat } from '../../support/rows.ts';
import { scratch } from '../../support/scratch.ts';

/** Counts its reads, and is zeros beyond `bytes`. */
function source(bytes, size = bytes.length) {
  const self = {
    size,
    reads: 0,
    read(into, position) {
      self.reads++;
      into.fill(0).set(bytes.subarray(position, position + into.length));
      return into;
    },
  };
  return self;
}

const mapOf = (bytes, size?) => new PageMap(source(bytes, size), headerOf(source(bytes)));

function sample(pragmas) {
  const db = new Database(join(scratch(), 'sample.db'));
  db.exec(`${pragmas};
    pragma synchronous = off;
    create table "ré ""${'long '.repeat(300)}" as select 1 as body;
    create table plain(id integer primary key, body);
    create table keyed(k primary key, v) without rowid;
    create index plain_body on plain(body);
    create view seen as select 1;
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 300)
      insert into plain select i * 30000000000000000, printf('%.*c', iif(i % 60, i, i * i), 'x') from n;
    insert into keyed select body, id from plain where length(body) < 4000;
    delete from plain where length(body) between 100 and 200 or length(body) = 57600;`);
  const result = {
    bytes: db.serialize(),
    expected: dbstat(db),
    free: db.pragma('freelist_count', { simple: true }),
  };
  db.close();
  return result;
}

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

describe('damaged input', () => {
  const PAGE = 512;
  const rootOf = (bytes, name) => {
    const db = new Database(bytes);
    return db.prepare('select rootpage from sqlite_schema where name = ?').pluck().get(name);
  };

  test('cycles in a tree and in the freelist are reported', () => {
    const { bytes } = sample(`pragma page_size = ${PAGE}`);
    const root = rootOf(bytes, 'plain');
    const trunk = bytes.readUInt32BE(32);
    bytes.writeUInt32BE(root, (root - 1) * PAGE + 8);
    bytes.writeUInt32BE(trunk, (trunk - 1) * PAGE);
    expect(mapOf(bytes).problems).toEqual(
      expect.arrayContaining([`Page ${root} (plain) is used twice.`, `Page ${trunk} (free) is used twice.`]),
    );
  });

  test('a chain of pages deeper than any B-tree is not followed', () => {
    const bytes = Buffer.alloc(PAGE * 20_000);
    sample(`pragma page_size = ${PAGE}`).bytes.copy(bytes, 0, 0, 100);
    bytes.writeUInt32BE(20_000, 28);
    for (let page = 1; page <= 20_000; page++) {
      const at = page === 1 ? 100 : (page - 1) * PAGE;
      bytes[at] = 5;
      bytes.writeUInt32BE(page + 1, at + 8);
    }
    expect(mapOf(bytes).problems[0]).toBe('Page 21 (sqlite_schema) lies deeper than a B-tree can go.');
  });

  test('sizes are believed only as far as the file goes, and then only up to a limit', () => {
    const { bytes } = sample(`pragma page_size = ${PAGE}; pragma auto_vacuum = full`);
    bytes.writeUInt32BE(0xffff_fffe, 28);
    expect(mapOf(bytes)).toMatchObject({
      pageCount: bytes.length / PAGE,
      problems: [expect.stringContaining('cut short')],
    });
    expect(() => mapOf(bytes, 2 ** 40)).toThrow(expect.objectContaining({ code: 'BOULE_TOO_LARGE' }));
    const past = mapOf(bytes, 2 ** 30 + PAGE);
    expect(past.ownerOf(2 ** 30 / PAGE + 1).type).toBe('lock-byte');
  });

  test('whatever is overwritten or cut, each page is read at most once and has one owner', () => {
    const { bytes: whole } = sample(`pragma page_size = ${PAGE}`);
    const pages = whole.length / PAGE;
    const page = fc.oneof(fc.nat(20), fc.nat(pages - 1));
    const word = fc.oneof(
      fc.nat(pages),
      fc.constantFrom(0, 0xffff_ffff, 0x0500_00ff, 0x8181_8181),
      fc.nat(2 ** 32 - 1),
    );
    const edits = fc.array(fc.tuple(page, fc.oneof(fc.nat(16), fc.nat(PAGE - 4)), word), {
      maxLength: 40,
      size: 'max',
    });
    let damaged = 0;
    fc.assert(
      fc.property(edits, fc.option(fc.nat(whole.length), { freq: 2 }), (edits, cut) => {
        const bytes = Buffer.from(whole);
        for (const [page, offset, value] of edits) bytes.writeUInt32BE(value, page * PAGE + offset);
        const file = source(bytes.subarray(0, cut ?? undefined));
        const header = headerOf(file);
        if (!header) return;
        const map = new PageMap(file, header);
        if (map.problems.length > 0) damaged++;
        expect(file.reads).toBeLessThanOrEqual(map.pageCount + 1);
        expect(map.owners.reduce((sum, owner) => sum + owner.pages, 0)).toBe(map.pageCount);
        expect(map.owners.every((owner) => owner.pages >= 0) && map.problems.length <= 100).toBe(true);
      }),
      { seed: 1, numRuns: 400 },
    );
    expect(damaged).toBeGreaterThan(200);
  });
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
});
