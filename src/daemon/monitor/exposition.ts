export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** A sample with no value is left out. */
export type Sample = readonly [value: number | undefined, labels?: Readonly<Record<string, string>>];

/** One metric in Prometheus's text format. A name that ends in `_total` is a counter. */
export function family(name: string, help: string, ...samples: readonly Sample[]): string {
  const lines = samples.flatMap(([value, labels = {}]) => {
    if (value === undefined) return [];
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escapeLabel(text)}"`);
    return [
      `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value === Infinity ? '+Inf' : value}\n`,
    ];
  });
  return `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n${lines.join('')}`;
}

function escapeLabel(text: string): string {
  return text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n');
}
