// A virtual table keeps its data in ordinary "shadow" tables, which most drivers refuse to let SQL write.
// So a full-text table is changed through its own name wherever it can be.
import type { SchemaObject } from './schema.js';
import { foldName } from './sql-text.js';

const NAME = String.raw`"(?:[^"]|"")*"|'(?:[^']|'')*'|\x60[^\x60]*\x60|\[[^\]]*\]|[^\s,()]*`;
const MODULE = new RegExp(String.raw`^CREATE VIRTUAL TABLE (?:${NAME})\s*using\s+["'\x60[]?(\w+)`, 'i');
const CONTENT = new RegExp(String.raw`[(,]\s*content\s*=\s*(${NAME})`, 'i');
const FULL_TEXT_SHADOWS = /^_(content|data|idx|docsize|config|segments|segdir|stat)$/;

export type Storage =
  /** FTS5 with its own copy of the text: it has rows like any table. */
  | { readonly kind: 'rows' }
  /** A full-text index of another table, from which it can be built again. */
  | { readonly kind: 'derived'; readonly source: string }
  /** Anything else: only its shadow tables can be compared and written. */
  | { readonly kind: 'opaque' };

export function isVirtual({ type, rootPage }: SchemaObject): boolean {
  return type === 'table' && !rootPage;
}

export function storageOf({ sql }: SchemaObject): Storage {
  const module = MODULE.exec(sql)?.[1]?.toLowerCase();
  const content = CONTENT.exec(sql)?.[1];
  if (content === undefined) return { kind: module === 'fts5' ? 'rows' : 'opaque' };
  const source = /^["'`[]/.test(content) ? content.slice(1, -1).replace(/(["'])\1/g, '$1') : content;
  return source && (module === 'fts5' || module === 'fts4')
    ? { kind: 'derived', source: foldName(source) }
    : { kind: 'opaque' };
}

/** For a module that we do not know, the name is all there is to go by, so the answer may be a wrong yes. */
export function mayShadow(table: SchemaObject, virtual: SchemaObject): boolean {
  if (isVirtual(table) || !table.owner.startsWith(`${virtual.owner}_`)) return false;
  const { kind } = storageOf(virtual);
  const suffix = table.owner.slice(virtual.owner.length);
  return kind === 'opaque' || (FULL_TEXT_SHADOWS.test(suffix) && (kind === 'rows' || suffix !== '_content'));
}
