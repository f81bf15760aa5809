/** Milliseconds, or text with a unit: `500ms`, `10s`, `1.5m`, `2h`, `30d`, `4w`. */
export type Duration = number | string;

const UNITS: Record<string, number> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
};

/** Milliseconds, or nothing if `value` is not a duration. Text needs a unit, unless it is 0. */
export function parseDuration(value: unknown): number | undefined {
  if (typeof value === 'number') return value >= 0 ? value : undefined;
  if (typeof value !== 'string') return undefined;
  if (value === '0') return 0;
  const [, amount, unit] = /^(\d{1,15}(?:\.\d+)?) ?(ms|s|m|h|d|w)$/.exec(value.trim()) ?? [];
  return unit ? Number(amount) * (UNITS[unit] as number) : undefined;
}

/** In the largest unit that fits, such as `1.5 s`. */
export function formatDuration(milliseconds: number): string {
  const [unit, size] = Object.entries(UNITS).findLast(([, size]) => milliseconds >= size) ?? ['ms', 1];
  return `${Number((milliseconds / size).toFixed(1))} ${unit}`;
}
