export type { Replication } from '../replication.js';
export type { Driver } from './driver.js';
export { type ReplicateOptions, replicate } from './replicate.js';
