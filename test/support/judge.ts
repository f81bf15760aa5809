// Native SQLite judges what the bucket holds.
import { randomUUID } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Native from 'better-sqlite3';
import { history, restore } from 'boule';
import { expect } from 'vitest';
import { AUDIT } from './bank.js';
import { scratch } from './scratch.js';

/** Runs `use` on a plain native connection. */
export function natively(file, use) {
  const db = new Native(file);
  try {
    return typeof use === 'string' ? void db.exec(use) : use(db);
  } finally {
    db.close();
  }
}

async function withRestored(url, options, use) {
  const file = join(scratch(), `${randomUUID()}.db`);
  await restore(url, file, options);
  const bytes = readFileSync(file);
  const result = natively(file, (db) => {
    expect(db.pragma('integrity_check', { simple: true })).toBe('ok');
    return use(db, bytes);
  });
  rmSync(file);
  return result;
}

/** The rows of `sql` in a restored copy that passes integrity_check. `options` are those of restore. */
export const restoredRows = (url, sql, options) => withRestored(url, options, (db) => db.prepare(sql).all());

/** The head must be `file`, byte for byte. Close native connections to it first. */
export function expectSameBytes(url, file, options) {
  return withRestored(url, options, (_db, bytes) => {
    const local = readFileSync(file);
    expect({ size: bytes.length, same: bytes.equals(local) }).toEqual({ size: local.length, same: true });
  });
}

/** Every kept snapshot of a bank must balance, and none may go back. With `historyInterval: 0`, that is every head. */
export async function auditHistory(url, options = {}) {
  const transfers = [];
  for (const { sequence: at } of await history(url, options)) {
    const [audit] = await restoredRows(url, AUDIT, { ...options, at });
    expect(audit.balanced, `snapshot ${at} balances`).toBe(1);
    expect(audit.transfers, `snapshot ${at} does not go back`).toBeGreaterThanOrEqual(transfers.at(-1) ?? 0);
    transfers.push(audit.transfers);
  }
  return transfers;
}
