import { chunkCount, FAN_OUT, firstChunk, type Geometry, leafOf, rootLevel } from '../format/geometry.js';
import type { BlobRef, IndexNode } from '../format/index-node.js';
import type { Manifest } from '../format/manifest.js';
import type { IndexTree } from '../read/index-tree.js';
import type { RequestOptions } from '../store/object-store.js';
import type { IndexEdits } from './index-edits.js';

export interface Rewrite extends RequestOptions {
  readonly base: { readonly manifest: Manifest; readonly index: IndexTree } | undefined;
  readonly geometry: Geometry;
  readonly edits: IndexEdits;
  readonly store: (node: IndexNode) => Promise<BlobRef>;
}

/** Stores the nodes that edits and a new size change, children first, and returns the new root. */
export async function rewriteIndex({ base, geometry, edits, store, signal }: Rewrite): Promise<IndexNode> {
  const count = chunkCount(geometry);
  const top = rootLevel(geometry);
  const visit = new Set(edits.leaves());
  // The nodes over the new last chunk may have entries beyond it.
  if (base && count > 0 && count < chunkCount(base.manifest)) visit.add(leafOf(count - 1));
  await base?.index.nodes(0, [...visit].slice(0, FAN_OUT), { signal });

  async function rewrite(
    level: number,
    position: number,
    leaves: number[],
  ): Promise<IndexNode & { changed: boolean }> {
    const old = await base?.index.node(level, position, { signal });
    const entries = new Map(
      [...(old?.entries ?? [])].filter(([slot]) => firstChunk({ level, position }, slot) < count),
    );
    let changed = entries.size !== old?.entries.size;
    const set = (slot: number, ref: BlobRef | undefined): void => {
      if (ref) entries.set(slot, ref);
      else entries.delete(slot);
      changed = true;
    };
    if (level === 0) {
      for (const [slot, ref] of edits.forLeaf(position)) set(slot, ref);
      return { level, position, entries, changed };
    }
    // When the tree grows taller, the old root leaves the manifest and goes under the first slot.
    const grown = base && level > base.manifest.root.level && position === 0;
    const bySlot = new Map<number, number[]>(grown ? [[0, []]] : []);
    for (const leaf of leaves) {
      const slot = Math.floor(leaf / FAN_OUT ** (level - 1)) % FAN_OUT;
      if (!bySlot.get(slot)?.push(leaf)) bySlot.set(slot, [leaf]);
    }
    for (const [slot, under] of bySlot) {
      const child = await rewrite(level - 1, position * FAN_OUT + slot, under);
      if (child.changed || !entries.has(slot))
        set(slot, child.entries.size > 0 ? await store(child) : undefined);
    }
    return { level, position, entries, changed };
  }

  return rewrite(top, 0, [...visit]);
}
