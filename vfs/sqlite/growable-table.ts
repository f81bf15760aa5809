// The layout is from https://webassembly.github.io/spec/core/binary/modules.html.

const HEADER_BYTES = 8;
const TABLE_SECTION = 4;
const FUNCTION_REFERENCES = 0x70;
const NO_MAXIMUM = 0;

/**
 * The same WebAssembly binary with no maximum on its table of function pointers. wa-sqlite exports
 * `addFunction`, but is linked with a table that has no room for it. No code is changed.
 */
export function withGrowableTable(binary: Uint8Array): Uint8Array {
  for (let start = HEADER_BYTES; start < binary.length; ) {
    const size = readInteger(binary, start + 1);
    const end = size.end + size.value;
    if (binary[start] === TABLE_SECTION) {
      const [count, type] = binary.subarray(size.end);
      if (count !== 1 || type !== FUNCTION_REFERENCES) break;
      const minimumAt = size.end + 3;
      const minimum = binary.subarray(minimumAt, readInteger(binary, minimumAt).end);
      const content = [count, type, NO_MAXIMUM, ...minimum];
      const section = Uint8Array.of(TABLE_SECTION, content.length, ...content);
      return Buffer.concat([binary.subarray(0, start), section, binary.subarray(end)]);
    }
    start = end;
  }
  throw new Error('This build of wa-sqlite does not have exactly one table of functions.');
}

/** Seven bits to a byte, lowest first. */
function readInteger(binary: Uint8Array, start: number): { value: number; end: number } {
  let value = 0;
  for (let at = start; ; at++) {
    const byte = binary[at] ?? 0;
    value += (byte & 0x7f) * 2 ** (7 * (at - start));
    if (byte < 0x80) return { value, end: at + 1 };
  }
}
