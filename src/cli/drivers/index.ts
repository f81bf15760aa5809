import type { Command } from 'commander';
import { extensionPathCommand } from './extension-path.js';

export const driverCommands: readonly Command[] = [extensionPathCommand];
