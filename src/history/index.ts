export type { At } from '../../snapshot/history/at.js';
export type { GcResult } from '../../snapshot/history/collect.js';
export { type ForkOptions, type ForkResult, fork } from './fork.js';
export { type GcOptions, gc } from './gc.js';
export { type HistoryEntry, history } from './history.js';
export type { HistoryOptions } from './options.js';
export { type RemoveOptions, type RemoveResult, remove } from './remove.js';
export { type TagOptions, tag, untag } from './tag.js';
