import { headerOf, PageFile } from '../../../snapshot/pages/page-file.js';
import { PageMap } from '../../../snapshot/pages/page-map.js';
import type { Connection } from '../../../vfs/sqlite/connection.js';
import { SqliteError } from '../../../vfs/sqlite/sqlite-error.js';
import { quoteText } from '../diff/sql-text.js';
import { withSqlite } from '../with-sqlite.js';

export interface Integrity {
  readonly problems: string[];
  readonly unchecked: string[];
}

export async function checkIntegrity(copy: string): Promise<Integrity> {
  try {
    return await withSqlite(copy, (db) => {
      const whole = attempt(db, 'integrity_check');
      return typeof whole === 'string' ? checkTableByTable(db, copy) : { problems: whole, unchecked: [] };
    });
  } catch (error) {
    if (!isDamage(error)) throw error;
    return { problems: [`SQLite: ${error.message}`, ...walkPages(copy)], unchecked: [] };
  }
}

/** One table that needs the app's own collation or function stops the whole check. Our walk still covers its pages. */
function checkTableByTable(db: Connection, copy: string): Integrity {
  const report: Integrity = { problems: walkPages(copy), unchecked: [] };
  for (const table of db
    .prepare<[], string>("select name from sqlite_schema where type = 'table'")
    .pluck()
    .all()) {
    const result = attempt(db, `integrity_check(${quoteText(table)})`);
    if (typeof result === 'string') report.unchecked.push(`${table}: ${result}`);
    else report.problems.push(...result);
  }
  return report;
}

/** What the check found, or why it could not run. */
function attempt(db: Connection, pragma: string): string[] | string {
  try {
    const rows = db.prepare<[], string>(`pragma ${pragma}`).pluck().all();
    const lines = rows
      .flatMap((row) => row.split('\n'))
      .filter((line) => line !== 'ok' && !line.startsWith('***'));
    return lines.map((line) => `integrity_check: ${line}`);
  } catch (error) {
    const lacking =
      error instanceof SqliteError && /^(no such|unknown function|unsafe use)/.test(error.message);
    if (lacking) return error.message;
    throw error;
  }
}

function walkPages(copy: string): string[] {
  using file = new PageFile(copy);
  const header = headerOf(file);
  return header ? new PageMap(file, header).problems : [];
}

function isDamage(error: unknown): error is SqliteError {
  return error instanceof SqliteError && /^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(error.code);
}
