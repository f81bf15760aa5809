// Lets `npm start` and `npm test` work as the first command typed in a fresh clone.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';

// Kept out of devDependencies: npm installs those to build a git URL, and these may need a compiler.
const DRIVERS = ['better-sqlite3@12.11.1'];

const root = new URL('..', import.meta.url);
const run = (command) => execSync(command, { cwd: root, stdio: ['ignore', 2, 2] });
const installed = (spec) => existsSync(new URL(`node_modules/${spec.split('@')[0]}/package.json`, root));

if (!installed('typescript')) run('npm ci --include=dev --ignore-scripts');
if (process.argv.includes('--drivers') && !DRIVERS.every(installed)) {
  process.env.JOBS ??= 'max';
  run(`npm install --no-save --include=dev ${DRIVERS.join(' ')}`);
}
run('npm run --silent build');
