import type { Command } from 'commander';
import { forkCommand } from './fork.js';
import { gcCommand } from './gc.js';
import { historyCommand } from './history.js';
import { rmCommand } from './rm.js';
import { tagCommand } from './tag.js';

export const historyCommands: readonly Command[] = [
  historyCommand,
  tagCommand,
  forkCommand,
  gcCommand,
  rmCommand,
];
