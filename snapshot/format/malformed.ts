import { BouleError, messageOf } from '../error.js';

/** Parsers throw plain errors that say what is wrong. This adds which object it is wrong with. */
export function parsing<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    if (cause instanceof BouleError) throw cause;
    throw new BouleError('BOULE_CORRUPT', `${what} is damaged: ${messageOf(cause)}.`, {
      hint: 'An earlier snapshot may be whole: see `boule history`.',
      cause,
    });
  }
}

export function demand(condition: unknown, otherwise: string): asserts condition {
  if (!condition) throw new Error(otherwise);
}
