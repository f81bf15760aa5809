import type { Command } from 'commander';
import { keygenCommand } from './keygen.js';
import { replicateCommand } from './replicate.js';

export const daemonCommands: readonly Command[] = [replicateCommand, keygenCommand];
