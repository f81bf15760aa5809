// Native SQLite's account of a database, for comparing with ours.

const quoted = (name) => `"${name.replaceAll('"', '""')}"`;

/** Every definition, and every table's rows with their types and exact bytes, in no particular order. */
export function contents(db) {
  const tables = db
    .prepare(`select name from pragma_table_list where schema = 'main' and type <> 'view' and name not glob 'sqlite_s[ct]*'
              and not (type = 'shadow' and name not glob '*_node')`)
    .pluck()
    .all();
  const rows = tables.map((table) => {
    const columns = db
      .prepare('select name from pragma_table_xinfo(?) where hidden <> 1')
      .pluck()
      .all(table)
      .map(quoted);
    const values = columns.map(
      (column) => `iif(typeof(${column}) = 'text', 't' || hex(${column}), quote(${column}))`,
    );
    return [
      table,
      db
        .prepare(`select ${values.join(', ')} from ${quoted(table)}`)
        .raw()
        .all()
        .map(String)
        .sort(),
    ];
  });
  return {
    schema: db
      .prepare("select sql from sqlite_schema where name not glob 'sqlite_*' order by 1")
      .pluck()
      .all()
      .map((sql) => sql.trim()),
    userVersion: db.pragma('user_version', { simple: true }),
    rows: Object.fromEntries(rows.filter(([, found]) => found.length > 0)),
  };
}

/** By table or index, under the names that `inspect` uses. */
export function dbstat(db) {
  const rows = db
    .prepare(`select name, count(*) as pages, sum(pagetype = 'overflow') as overflowPages, sum(payload) as payloadBytes,
              sum(unused) as unusedBytes from dbstat group by name`)
    .all();
  return Object.fromEntries(rows.map(({ name, ...counts }) => [name, counts]));
}
