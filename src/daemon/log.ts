export const LOG_FORMATS = ['text', 'json'] as const;
export const LOG_LEVELS = ['info', 'warn', 'error'] as const;

export type LogLevel = (typeof LOG_LEVELS)[number];
export type LogFields = Readonly<Record<string, string | number | undefined>>;

export interface LogOptions {
  /** Default: `text`. */
  readonly logFormat?: (typeof LOG_FORMATS)[number] | undefined;
  /** The least that is worth a line. Default: `info`. */
  readonly logLevel?: LogLevel | undefined;
}

export type LogSink = (line: string, level: LogLevel) => void;

/** One line for each event. docs/daemon.md lists the events and their fields, which programs rely on. */
export class Log {
  readonly #options: LogOptions;
  readonly #sink: LogSink;

  constructor(options: LogOptions, sink: LogSink) {
    this.#options = options;
    this.#sink = sink;
  }

  write(level: LogLevel, event: string, fields: LogFields = {}): void {
    const { logFormat, logLevel = 'info' } = this.#options;
    if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(logLevel)) return;
    const time = new Date().toISOString();
    if (logFormat === 'json') {
      this.#sink(toJson({ time, level, event, ...fields }), level);
      return;
    }
    const pairs = Object.entries(fields).flatMap(([name, value]) =>
      value === undefined
        ? []
        : [`${name}=${/^[\w%+,./:@[\]-]+$/.test(String(value)) ? value : toJson(value)}`],
    );
    this.#sink([time, level.padEnd(5), event, ...pairs].join(' '), level);
  }
}

/** JSON leaves some characters as they are that a terminal obeys, or that a log reader takes for a line's end. */
function toJson(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\p{Cc}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
