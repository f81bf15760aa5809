// Runs the suite on Node 24, with better-sqlite3 13, whose package holds its binaries. Arguments go to Vitest.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { mirror, vitest } from './mirror.js';
import { ROOT, run } from './shell.js';

const versionOf = (name) =>
  JSON.parse(readFileSync(join(ROOT, 'node_modules', name, 'package.json'))).version;

// Drizzle imports the better-sqlite3 that lies beside it, so it is installed here as well.
const PACKAGES = { node: '24.21.0', 'better-sqlite3': '13.2.0', 'drizzle-orm': versionOf('drizzle-orm') };

const tools = join(ROOT, '.cache/node24/tools');
const project = join(ROOT, '.cache/node24/boule');
const installed = (name) => join(tools, 'node_modules', name);
const node = join(installed('node'), 'bin/node');

mkdirSync(tools, { recursive: true });
writeFileSync(join(tools, 'package.json'), JSON.stringify({ private: true, dependencies: PACKAGES }));
run('npm install --prefix . --ignore-scripts --no-audit --no-fund --prefer-offline', { cwd: tools });
if (!existsSync(node)) run('npm run --silent preinstall', { cwd: installed('node') });

mirror(project, { 'better-sqlite3': installed('better-sqlite3'), 'drizzle-orm': installed('drizzle-orm') });
const env = { ...process.env, PATH: `${dirname(node)}${delimiter}${process.env.PATH}` };
run('node --version', { env });
process.exitCode = vitest(node, process.argv.slice(2), { cwd: project, env });
