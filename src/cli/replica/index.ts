import type { Command } from 'commander';
import { followCommand } from './follow.js';
import { queryCommand } from './query.js';
import { shellCommand } from './shell.js';

export const replicaCommands: readonly Command[] = [queryCommand, shellCommand, followCommand];
