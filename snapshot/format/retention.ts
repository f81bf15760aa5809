import { parseDuration } from '../duration.js';
import { BouleError } from '../error.js';

export const MAX_TIERS = 16;

/** Keep the state at each multiple of `every` ms (0: every point), going back `span` ms (0: for ever). */
export interface Tier {
  readonly every: number;
  readonly span: number;
}

/** A point is kept if any tier keeps it. */
export type Retention = readonly Tier[];

const DEFAULT_TEXT = 'all for 1h, hourly for 2d, daily for 30d';
const NAMED_STEPS = new Map([
  ['all', 0],
  ['hourly', 3_600_000],
  ['daily', 86_400_000],
  ['weekly', 604_800_000],
]);

export const DEFAULT_RETENTION = parseRetention(DEFAULT_TEXT);

export function parseRetention(text: string): Retention {
  const rules = typeof text === 'string' ? text.split(',', MAX_TIERS + 1) : [''];
  if (rules.length > MAX_TIERS) throw invalid(`A retention policy has at most ${MAX_TIERS} rules.`);
  return rules.map((rule) => {
    const words = rule.trim().toLowerCase().split(/\s+/).join(' ');
    const [, name = '', step, span] = /^(?:(\w+)|every (\S+)) (?:for ?ever|for (\S+))$/.exec(words) ?? [];
    const tier = {
      every: step ? milliseconds(step) : NAMED_STEPS.get(name),
      span: span ? milliseconds(span) : 0,
    };
    if (tier.every !== undefined && tier.span !== undefined) return tier as Tier;
    throw invalid(`${JSON.stringify(words.slice(0, 80))} is not a retention rule.`);
  });
}

/** Text that `parseRetention` reads back. */
export function formatRetention(retention: Retention): string {
  const duration = (length: number): string => {
    const units = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };
    const [unit, size] = Object.entries(units).find(([, size]) => length % size === 0) ?? ['ms', 1];
    return `${length / size}${unit}`;
  };
  const rules = retention.map(({ every, span }) => {
    const step = [...NAMED_STEPS].find(([, length]) => length === every)?.[0] ?? `every ${duration(every)}`;
    return `${step} ${span ? `for ${duration(span)}` : 'forever'}`;
  });
  return rules.join(', ');
}

function milliseconds(text: string): number | undefined {
  const length = Math.round(parseDuration(text) ?? 0);
  return length > 0 && Number.isSafeInteger(length) ? length : undefined;
}

function invalid(problem: string): BouleError {
  return new BouleError('BOULE_INVALID_OPTION', problem, {
    hint: `Write rules such as "${DEFAULT_TEXT}", "every 6h for 2w" or "weekly forever".`,
  });
}
