import type { Command } from 'commander';

export const insightCommands: readonly Command[] = [];
