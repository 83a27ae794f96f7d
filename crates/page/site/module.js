// Calls the WebAssembly module, whose side of this is src/host.rs. It runs in the worker.

/** Asking the browser for less than this at a time would be slow. */
const BLOCK_BYTES = 1 << 20;

/**
 * @typedef {{kind: string} & Record<string, unknown>} Request
 * @typedef {{memory: WebAssembly.Memory, add_part: (length: number) => number, end_request: () => void}} Exports
 */

/**
 * Gives a function that returns some of the bytes from an offset on.
 * @param {Blob} file
 */
function reader(file) {
  let [block, start] = [new Uint8Array(), 0];
  return (/** @type {number} */ offset, /** @type {number} */ length) => {
    if (offset < start || offset >= start + block.length) {
      start = offset;
      block = new Uint8Array(new FileReaderSync().readAsArrayBuffer(file.slice(start, start + BLOCK_BYTES)));
    }
    return block.subarray(offset - start, offset - start + length);
  };
}

/**
 * Gives a function that makes a request, and returns when `onReport` has had all its reports.
 * @param {WebAssembly.Module} module
 * @param {Blob} file
 * @param {(report: object, parts: ArrayBuffer[]) => void} onReport
 */
export function instantiate(module, file, onReport) {
  const read = reader(file);
  /** @type {ArrayBuffer[]} */
  const reported = [];
  /** @type {(address: number, length: number) => Uint8Array} */
  const bytesAt = (address, length) => new Uint8Array(exports.memory.buffer, address >>> 0, length);
  const host = {
    read_file(/** @type {number} */ offset, /** @type {number} */ address, /** @type {number} */ length) {
      try {
        const bytes = read(offset, length);
        bytesAt(address, length).set(bytes);
        return bytes.length;
      } catch {
        return -1;
      }
    },
    take_part(/** @type {number} */ address, /** @type {number} */ length) {
      reported.push(bytesAt(address, length).slice().buffer);
    },
    end_report() {
      const report = JSON.parse(new TextDecoder().decode(reported.pop()));
      onReport(report, reported.splice(0));
    },
  };
  const exports = /** @type {Exports} */ (new WebAssembly.Instance(module, { host }).exports);

  return (/** @type {Request} */ request, /** @type {ArrayBuffer[]} */ parts = []) => {
    for (const bytes of [...parts.map((part) => new Uint8Array(part)), new TextEncoder().encode(JSON.stringify(request))]) {
      bytesAt(exports.add_part(bytes.length), bytes.length).set(bytes);
    }
    exports.end_request();
  };
}
