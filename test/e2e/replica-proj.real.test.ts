import { copyFileSync } from 'node:fs';
import Database from 'better-sqlite3';
import { openReplica } from 'boule';
import { expect, onTestFinished, test } from 'vitest';
import { site } from '../support/site.js';

const PROJ_DB = process.env.PROJ_DB ?? '/usr/share/proj/proj.db';
const on = (from, role, to) =>
  `${from}.${role}_auth_name = ${to}.auth_name and ${from}.${role}_code = ${to}.code`;

const QUERIES = [
  'select * from metadata order by key',
  'select type, name, sql from sqlite_schema order by 1, 2',
  "select * from geodetic_crs where auth_name = 'EPSG' and code = '4326'",
  "select * from projected_crs where auth_name = 'EPSG' and code between 32601 and 32660 order by code",
  "select name from projected_crs where name like '%UTM%zone 3_N' order by name desc",
  "select name from extent where name glob '[A-C]*land*' order by 1",
  'select * from usage order by object_table_name desc, extent_code, object_auth_name, object_code, scope_code, code',
  'select * from alias_name order by alt_name collate nocase, 4, 1, 2, 3, 5',
  'select description from extent order by length(description) desc, 1 limit 50 offset 20',
  'select distinct method_name from helmert_transformation order by 1',
  'select * from crs_view order by name, auth_name, code',
  'select table_name, type, count(*) from object_view group by 1, 2 order by 3 desc, 1, 2',
  'select * from authority_list order by 1',
  "select * from conversion where name like 'Lambert%' order by auth_name, code",
  'select * from coordinate_operation_view order by accuracy desc, 1, 2, 3 limit 500',
  'select count(*), min(name), max(name) from conversion',
  'select auth_name, count(*) from crs_view group by 1 having count(*) > 100 order by 2',
  `select c.name, d.name from geodetic_crs c join geodetic_datum d on ${on('c', 'datum', 'd')} order by 1, 2`,
  `select e.name, count(*) from geodetic_datum d join ellipsoid e on ${on('d', 'ellipsoid', 'e')} group by 1 order by 2 desc, 1`,
  `select b.name, count(e.code) from celestial_body b left join ellipsoid e on ${on('e', 'celestial_body', 'b')} group by 1 order by 1`,
  `select u.name, p.name from prime_meridian p right join unit_of_measure u on ${on('p', 'uom', 'u')} order by 1, 2`,
  `select v.name, d.name from vertical_crs v full join vertical_datum d on ${on('v', 'datum', 'd')} order by 1, 2`,
  `select p.name, g.name, d.name, e.semi_major_axis from projected_crs p join geodetic_crs g on ${on('p', 'geodetic_crs', 'g')}
    join geodetic_datum d on ${on('g', 'datum', 'd')} join ellipsoid e on ${on('d', 'ellipsoid', 'e')} order by 1, 2, 3, 4`,
  `select c.name from usage u join extent e on ${on('u', 'extent', 'e')} join projected_crs c on ${on('u', 'object', 'c')}
    where 48.8 between south_lat and north_lat and 2.3 between west_lon and east_lon order by 1`,
  `select s.scope, count(*) from usage u join scope s on ${on('u', 'scope', 's')} group by 1 order by 2 desc, 1 limit 30`,
  `select h.name, a.name, b.name from helmert_transformation h join geodetic_crs a on ${on('h', 'source_crs', 'a')}
    join geodetic_crs b on ${on('h', 'target_crs', 'b')} where h.accuracy < 1 order by 1, 2, 3`,
  `select c.name, v.name from compound_crs c join vertical_crs v on ${on('c', 'vertical_crs', 'v')} order by 1, 2`,
  `select s.code, group_concat(a.abbrev, '/' order by a.coordinate_system_order) from axis a
    join coordinate_system s on ${on('a', 'coordinate_system', 's')} group by s.auth_name, s.code order by 1, 2`,
  'select a.name, b.name from ellipsoid a join ellipsoid b on a.semi_major_axis = b.semi_major_axis and a.name < b.name order by 1, 2',
  'select a.name, b.name from prime_meridian a cross join celestial_body b order by 1, 2 limit 2000',
  `select name from ellipsoid e where not exists (select 1 from geodetic_datum d where ${on('d', 'ellipsoid', 'e')}) order by 1`,
  'select name from geodetic_crs where (auth_name, code) in (select geodetic_crs_auth_name, geodetic_crs_code from projected_crs) order by 1',
  `select name, (select count(*) from geodetic_datum d where ${on('d', 'prime_meridian', 'p')}) from prime_meridian p order by 2 desc, 1`,
  'select name from ellipsoid where semi_major_axis > (select avg(semi_major_axis) from ellipsoid) order by 1',
  'select name from geodetic_crs union select name from vertical_crs order by 1',
  'select name from geodetic_crs intersect select alt_name from alias_name order by 1',
  'select name from geodetic_datum except select name from geodetic_crs order by 1',
  'select name, dense_rank() over (order by semi_major_axis desc) from ellipsoid order by 2, 1',
  'select code, lag(name) over (partition by auth_name order by code) from vertical_crs order by auth_name, code',
  'select name, count(*) over (order by south_lat range between 1 preceding and 1 following) from extent order by 1, 2',
  'with sized as (select name, (north_lat - south_lat) * (east_lon - west_lon) area from extent) select * from sized order by area desc, name limit 100',
  `with recursive band(lat) as (select -90 union all select lat + 15 from band where lat < 75)
    select lat, (select count(*) from extent where south_lat >= lat and south_lat < lat + 15) from band`,
  'select type, count(*) filter (where deprecated), count(distinct datum_code) from geodetic_crs group by 1 order by 1',
  "select case when accuracy is null then 'none' when accuracy < 1 then 'fine' else 'rough' end, count(*) from grid_transformation group by 1 order by 1",
  "select json_group_object(name, conv_factor > 1) from (select * from unit_of_measure where type = 'angle' order by name, code)",
  'select j.value, count(*) from axis, json_each(json_array(orientation, abbrev)) j group by 1 order by 2 desc, 1 limit 20',
  'select upper(substr(name, 1, 2)), sum(length(name)) from projected_crs group by 1 order by 1',
  "select cast(name as blob), unicode(substr(name, -1)) from extent where name glob '*[^ -~]*' order by name",
  'select name, floor(sqrt(semi_major_axis)), typeof(inv_flattening) from ellipsoid order by 1, 2, 3',
  "select strftime('%Y', publication_date), count(*) from geodetic_datum group by 1 order by 1",
];

test("fifty queries on Debian's proj.db give the same rows as native SQLite", async () => {
  const { file, url, bucket, open } = await site();
  copyFileSync(PROJ_DB, file);
  await (await open()).close();
  const native = new Database(file, { readonly: true });
  const replica = await openReplica(url, { ...bucket, cacheSize: 2 << 20 });
  onTestFinished(() => Promise.all([native.close(), replica.close()]));

  expect(QUERIES).toHaveLength(50);
  const answers = await Promise.all(QUERIES.map((sql) => replica.prepare(sql).raw().all()));
  for (const [n, sql] of QUERIES.entries()) {
    expect(answers[n].length, sql).toBeGreaterThan(0);
    expect(answers[n], sql).toEqual(native.prepare(sql).raw().all());
  }
});
