/** The name of each parameter of a statement, with its prefix, or nothing for a plain `?`. */
export type ParameterNames = readonly (string | undefined)[];

/**
 * One value for each parameter, from arguments as better-sqlite3 takes them: values and arrays of values
 * for the anonymous ones, and one object for the named ones.
 */
export function arrange(
  names: ParameterNames,
  anonymous: boolean,
  given: readonly unknown[],
): readonly unknown[] {
  if (anonymous && given.length === names.length && !given.some(isContainer)) return given;

  const positional: unknown[] = [];
  let named: Record<string, unknown> | undefined;
  for (const argument of given) {
    if (Array.isArray(argument)) {
      for (const value of argument) positional.push(value);
    } else if (!isPlainObject(argument)) {
      positional.push(argument);
    } else if (named) {
      throw new TypeError('You cannot specify named parameters in two different objects');
    } else {
      named = argument;
    }
  }

  let used = 0;
  const values = names.map((name) => {
    if (name === undefined || (!named && name.startsWith('?'))) {
      if (used === positional.length) throw new RangeError('Too few parameter values were provided');
      return positional[used++];
    }
    if (!named) throw new TypeError('Missing named parameters');
    const key = name.slice(1);
    if (!Object.hasOwn(named, key)) throw new RangeError(`Missing named parameter "${key}"`);
    return named[key];
  });
  if (used < positional.length) throw new RangeError('Too many parameter values were provided');
  return values;
}

/** A copy that later changes to a buffer do not reach. */
export function detach(value: unknown): unknown {
  if (!ArrayBuffer.isView(value)) return value;
  return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).slice();
}

function isContainer(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
}

/** Also true of an object from another realm, such as a test runner's. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isContainer(value)) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
