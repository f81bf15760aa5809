// Rewrites the tables and the chart of docs/performance.md from a run's samples. The prose is left alone.
//   node bench/publish.js [results.json]
import { readFileSync, writeFileSync } from 'node:fs';
import { RESULTS } from './harness/results.js';
import { chartOf } from './report/chart.js';
import { tablesOf } from './report/table.js';

const PAGE = new URL('../docs/performance.md', import.meta.url);
const CHART = new URL('../docs/performance.svg', import.meta.url);

const report = JSON.parse(readFileSync(process.argv[2] ?? RESULTS, 'utf8'));

function contentOf(name) {
  if (name === 'machine') return `Measured on ${report.machine}, with ${report.software}.`;
  if (report.suites[name]) return tablesOf(report.suites[name]);
  throw new Error(`These results have no "${name}". Publish a whole run.`);
}

const page = readFileSync(PAGE, 'utf8').replace(
  /<!-- (\w+) -->.*?<!-- \/\1 -->/gs,
  (_, name) => `<!-- ${name} -->\n\n${contentOf(name)}\n\n<!-- /${name} -->`,
);
writeFileSync(PAGE, page);
writeFileSync(CHART, chartOf(report));
