/** What other tools call the same thing. */
const SYNONYMS: Readonly<Record<string, string>> = {
  dbs: 'databases',
  url: 'replicateTo',
  replica: 'replicateTo',
  replicas: 'replicateTo',
  file: 'path',
  dir: 'directory',
  folder: 'directory',
  addr: 'listen',
  syncinterval: 'interval',
};

/** The name that was most likely meant, if any is close. */
export function nearestName(typed: string, names: readonly string[]): string | undefined {
  const plain = simplify(typed);
  const synonym = names.find((name) => name === SYNONYMS[plain]);
  if (synonym) return synonym;
  const [best] = names
    .map((name) => ({ name, distance: editDistance(plain, simplify(name)) }))
    .sort((a, b) => a.distance - b.distance);
  return best && best.distance <= Math.ceil(Math.max(plain.length, best.name.length) / 3)
    ? best.name
    : undefined;
}

function simplify(name: string): string {
  return name.toLowerCase().replace(/[-_ ]/g, '');
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (row[j] as number) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[b.length] as number;
}
