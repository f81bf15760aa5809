import { join } from 'node:path';
import Database from 'better-sqlite3';
import { headerOf } from '#dist/snapshot/pages/page-file.js';
import { PageMap } from '#dist/snapshot/pages/page-map.js';
import { dbstat } from './rows.ts';
import { scratch } from './scratch.ts';

/** Counts its reads, and is zeros beyond `bytes`. */
export function source(bytes, size = bytes.length) {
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

export const mapOf = (bytes, size?) => new PageMap(source(bytes, size), headerOf(source(bytes)));

/** A database with every kind of page, and what native SQLite says of it. */
export function sample(pragmas) {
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
