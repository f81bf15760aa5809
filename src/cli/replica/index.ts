import type { Command } from 'commander';

export const replicaCommands: readonly Command[] = [];
