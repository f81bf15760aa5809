import type { Command } from 'commander';
import { replicateCommand } from './replicate.js';

export const daemonCommands: readonly Command[] = [replicateCommand];
