// A VFS can give SQLite only a number. What really went wrong waits here until SQLite reports that number.

let last: { readonly code: number; readonly cause: unknown } | undefined;

export function noteCause(code: number, cause: unknown): void {
  last = { code, cause };
}

/** The cause of the VFS failure that led to this result code, if one did. */
export function takeCause(code: number): unknown {
  const noted = last;
  last = undefined;
  return noted?.code === code ? noted.cause : undefined;
}
