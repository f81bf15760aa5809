import type { Snapshot } from '../../snapshot/summary.js';

export interface OutputFlags {
  readonly json?: boolean;
}

/** Prints a command's result on stdout: `value` with --json, and otherwise the text for people. */
export function printResult({ json }: OutputFlags, value: unknown, text: () => string): void {
  const output = json ? JSON.stringify(value, jsonValue, 2) : text();
  if (output) process.stdout.write(`${output}\n`);
}

/** Text from a bucket or a database must not reach a terminal as escape sequences. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}/gu,
    (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

/** Aligned columns. The first row is not special, so give a heading row or none. */
export function formatTable(rows: readonly (readonly unknown[])[]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${power === 0 ? bytes : (bytes / 1024 ** power).toFixed(1)} ${units[power]}`;
}

export function formatSnapshot({ sequence, time, size }: Snapshot): string {
  return `snapshot ${sequence} (${formatBytes(size)}, ${time.toISOString()})`;
}

/** A key that is sometimes missing is harder to script against than one that is sometimes null. */
function jsonValue(_key: string, value: unknown): unknown {
  return value === undefined ? null : value;
}
