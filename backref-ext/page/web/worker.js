// Runs the verifier once, away from the page's own thread. src/host.rs is the other side.

/** @param {Job} job */
async function run({ module, question }) {
  // In JSON a file is its place in this list. The first place is the question's own.
  const blobs = [new Blob()];
  const json = JSON.stringify(question, (_, it) =>
    it instanceof File ? { blob: blobs.push(it) - 1, name: it.name } : it,
  );
  blobs[0] = new Blob([json]);

  /** @type {(at: number, length: number) => Uint8Array} */
  const memory = (at, length) =>
    new Uint8Array(/** @type {WebAssembly.Memory} */ (exports.memory).buffer, at >>> 0, length);
  const host = {
    /** @type {(blob: number, offset: number, to: number, length: number) => number} */
    read_blob(blob, offset, to, length) {
      try {
        const bytes = new FileReaderSync().readAsArrayBuffer(
          blobs[blob].slice(offset, offset + length),
        );
        memory(to, length).set(new Uint8Array(bytes));
        return bytes.byteLength;
      } catch {
        return -1;
      }
    },
    /** @type {(from: number, length: number) => void} */
    take_answer(from, length) {
      const text = new TextDecoder().decode(memory(from, length));
      postMessage(JSON.parse(text, (_, it) => (it?.blob ? blobs[it.blob] : it)));
    },
    /** @type {(unixTime: number) => number} */
    utc_offset: (unixTime) => -60 * new Date(1000 * unixTime).getTimezoneOffset(),
  };
  const { exports } = await WebAssembly.instantiate(module, { host });
  /** @type {() => void} */ (exports.backref_check)();
}

addEventListener("message", ({ data }) => run(data).catch(reportError));
addEventListener("messageerror", reportError);
