import type { Hash, PackId } from '../format/ids.js';
import type { Manifest } from '../format/manifest.js';
import { IndexCache } from '../read/index-cache.js';
import { IndexTree, type NodeRef } from '../read/index-tree.js';
import type { Repository } from '../repository.js';
import type { RequestOptions } from '../store/object-store.js';

/** Gathers the packs that snapshots refer to, reading each index node once. After a failure it is incomplete. */
export class PackMarker {
  readonly used = new Set<PackId>();
  /** The `packsTo` of each manifest. */
  readonly locations = new Set<string | undefined>();
  readonly #repository: Repository;
  readonly #entered = new Set<Hash>();
  /** No node is needed twice. */
  readonly #cache = new IndexCache(1);

  constructor(repository: Repository) {
    this.#repository = repository;
  }

  /** Does nothing if the object has gone since it was listed. */
  async markObject(
    { name, key }: { readonly name: string; readonly key: string },
    options: RequestOptions,
  ): Promise<Manifest | undefined> {
    const found = await this.#repository.readManifest(name, key, options);
    if (found) await this.mark(found.manifest, options);
    return found?.manifest;
  }

  /** Entries that inline chunks override count too, since the next snapshot may go back to them. */
  async mark(manifest: Manifest, { signal }: RequestOptions): Promise<void> {
    this.locations.add(manifest.packsTo);
    const enter = ({ pack, hash }: NodeRef): boolean => {
      // The same node can lie in two packs, but what is beneath it is the same.
      this.used.add(pack);
      return !this.#entered.has(hash) && Boolean(this.#entered.add(hash));
    };
    const index = new IndexTree(this.#repository, manifest, { cache: this.#cache });
    for await (const leaf of index.leaves({ enter, signal })) {
      for (const { pack } of leaf.entries.values()) this.used.add(pack);
    }
  }
}
