import { Heap } from './heap.js';
import { SqlFunctions } from './sql-functions.js';
import { Values } from './values.js';
import type { WasmModule } from './wasm-module.js';

/** One instance of SQLite, and what all its connections share. */
export class Runtime {
  readonly c: WasmModule;
  readonly heap: Heap;
  readonly values: Values;
  readonly functions: SqlFunctions;
  /** Room for two pointers that a call returns. */
  readonly out: number;

  constructor(module: WasmModule) {
    this.c = module;
    this.heap = new Heap(module);
    this.values = new Values(module, this.heap);
    this.functions = new SqlFunctions(module, this.heap, this.values);
    this.out = this.heap.allocate(8);
  }
}
