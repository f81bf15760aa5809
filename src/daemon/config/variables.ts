import { invalidOption } from '../../../snapshot/option-rules.js';

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/** Replaces each variable once, so that nothing in its value has any meaning. */
export function expandVariables(text: string, env: NodeJS.ProcessEnv): string {
  return text.replace(REFERENCE, (reference, name?: string, fallback?: string) => {
    if (reference.startsWith('$$')) return reference.slice(1);
    if (name === undefined) {
      throw invalidOption(
        'A variable is malformed.',
        `Write \${NAME} or \${NAME:-default}, and $\${ for the characters themselves.`,
      );
    }
    const value = Object.hasOwn(env, name) ? env[name] : undefined;
    // An empty variable is most likely a secret that failed to load, or the start of a path.
    if (value) return value;
    if (fallback !== undefined) return fallback;
    throw invalidOption(
      `The variable ${name} is ${value === undefined ? 'not set' : 'empty'}.`,
      `Set it, or give a default: \${${name}:-default}`,
    );
  });
}
