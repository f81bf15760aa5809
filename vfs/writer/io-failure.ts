/** A failure whose SQLite result code is more exact than the usual one of the method that met it. */
export class IoFailure extends Error {
  readonly resultCode: number;

  constructor(resultCode: number, cause: unknown) {
    super('I/O failure', { cause });
    this.resultCode = resultCode;
  }
}
