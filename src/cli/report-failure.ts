import { messageOf } from '../../snapshot/error.js';
import { type OutputFlags, printableLines } from './output.js';

const INTERRUPTED = 130;

/** Prints why a command failed on stderr, and returns the exit code. Only a bug of ours gets a stack trace. */
export function reportFailure(error: unknown, { json }: OutputFlags): number {
  const { code, name, stack, syscall } = (error ?? {}) as NodeJS.ErrnoException;
  if (name === 'AbortError') return INTERRUPTED;
  const isExpected = syscall !== undefined || /^(BOULE|SQLITE)_/.test(String(code));
  const message = isExpected ? messageOf(error) : (stack ?? messageOf(error));
  const failure = { code: isExpected ? code : 'BOULE_INTERNAL', message };
  const text = message.startsWith(`${code}:`) ? message : `${failure.code}: ${message}`;
  process.stderr.write(`${json ? JSON.stringify({ error: failure }) : printableLines(text)}\n`);
  return 1;
}
