export { type FollowOptions, follow } from './follow/follow.js';
export type { Follower } from './follow/follower.js';
export { openReplica, type ReplicaOptions } from './open-replica.js';
export type { Replica, ReplicaStatus } from './replica.js';
export type { ReplicaStatement } from './replica-statement.js';
