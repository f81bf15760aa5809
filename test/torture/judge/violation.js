/** A broken guarantee, as opposed to a fault of the harness. */
export class Violation extends Error {
  /** `kind` is one of: invalid snapshot, lost commit, failed operation, stall, disk bound, crash. */
  constructor(kind, detail) {
    super(`${kind}: ${detail}`);
    this.name = 'Violation';
  }
}
