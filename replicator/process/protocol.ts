import type { Settings } from '../settings.js';
import type { Failure } from '../state/status-file.js';

// An app and its child exchange one JSON value a line. Secrets travel this way, and never in argv.
// All else, from flushes to status, goes through the files beside the database.

export type Command =
  | { readonly type: 'add'; readonly id: number; readonly settings: Settings }
  | { readonly type: 'remove'; readonly id: number };

export type Notice =
  | { readonly type: 'removed'; readonly id: number }
  | { readonly type: 'failure'; readonly id: number; readonly failure: Failure };
