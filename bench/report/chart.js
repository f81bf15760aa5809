// The ratios to Litestream as bars on a log scale. A bar to the right is in Boule's favour.
import { figure, ratioOf } from './table.js';

const [WIDTH, LABEL_WIDTH, TOP, ROW, GAP] = [940, 380, 74, 19, 12];
const [LEFTMOST, RIGHTMOST] = [1 / 30, 1000];
const TICKS = [0.1, 1, 10, 100];
const MORE_IS_BETTER = ['MiB/s', 'commits/s', 'reads/s'];
const STYLE = `
  text { font: 12px system-ui, sans-serif; fill: #1f2328 }
  .title { font-size: 15px; font-weight: 600 } .note { fill: #59636e }
  .ahead { fill: #2f7ab9 } .behind { fill: #d9822b } line { stroke: #d1d9e0 } .even { stroke: #59636e }`;

const escaped = (text) => text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);

function xOf(advantage) {
  const share = Math.log(advantage / LEFTMOST) / Math.log(RIGHTMOST / LEFTMOST);
  return Math.round(LABEL_WIDTH + (WIDTH - LABEL_WIDTH - 60) * Math.min(1, Math.max(0, share)));
}

const text = (x, y, content, attributes) =>
  `<text x="${x}" y="${y}" ${attributes}>${escaped(content)}</text>`;

function bar(row, y) {
  const advantage = MORE_IS_BETTER.includes(row.unit) ? ratioOf(row) : 1 / ratioOf(row);
  const [even, end] = [xOf(1), xOf(advantage)];
  const isAhead = advantage >= 1;
  const [x, width] = [Math.min(even, end), Math.max(1, Math.abs(end - even))];
  const times = `${figure(Number((isAhead ? advantage : 1 / advantage).toPrecision(2)))}×`;
  return [
    text(LABEL_WIDTH - 40, y + 11, row.chart, 'text-anchor="end"'),
    `<rect x="${x}" y="${y}" width="${width}" height="${ROW - 5}" class="${isAhead ? 'ahead' : 'behind'}"/>`,
    text(end + (isAhead ? 5 : -5), y + 11, times, `text-anchor="${isAhead ? 'start' : 'end'}"`),
  ];
}

export function chartOf({ suites, software }) {
  const bars = [];
  let y = TOP;
  for (const rows of Object.values(suites)) {
    const shown = rows.filter((row) => row.chart && ratioOf(row) !== undefined);
    for (const row of shown) {
      bars.push(...bar(row, y));
      y += ROW;
    }
    if (shown.length > 0) y += GAP;
  }
  const axis = TICKS.flatMap((tick) => [
    `<line x1="${xOf(tick)}" x2="${xOf(tick)}" y1="${TOP - 6}" y2="${y - GAP}"${tick === 1 ? ' class="even"' : ''}/>`,
    text(
      xOf(tick),
      y + 4,
      tick === 1 ? 'even' : `${Math.max(tick, 1 / tick)}×`,
      'text-anchor="middle" class="note"',
    ),
  ]);
  const title = 'Boule against Litestream';
  return `${[
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 18}" width="${WIDTH}" role="img">`,
    `<title>${title}</title><style>${STYLE}</style>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(16, 24, title, 'class="title"'),
    text(16, 42, `Ratios of medians, on a log scale. ${software}.`, 'class="note"'),
    text(xOf(1) - 8, TOP - 10, 'Litestream is better', 'text-anchor="end" class="note"'),
    text(xOf(1) + 8, TOP - 10, 'Boule is better', 'class="note"'),
    ...axis,
    ...bars,
    '</svg>',
  ].join('\n')}\n`;
}
