// Reads a text file however an editor or a shell saved it, by the rules of macaw/text/files.py.

const MAX_BYTES = 1 << 20;
// UTF-32 comes first: its little-endian mark begins with UTF-16's.
const MARKS = {
  "utf-32le": [0xff, 0xfe, 0, 0],
  "utf-32be": [0, 0, 0xfe, 0xff],
  "utf-16le": [0xff, 0xfe],
  "utf-16be": [0xfe, 0xff],
  "utf-8": [0xef, 0xbb, 0xbf],
};

/** With `\n` line ends and no byte-order mark. */
export async function readText(file) {
  if (file.size > MAX_BYTES) throw new Error("is larger than 1 MiB");
  const buffer = await file.arrayBuffer().catch(() => {
    throw new Error("cannot be read");
  });
  const text = decode(new Uint8Array(buffer));
  if (text === null || text.includes("\0")) throw new Error("is not a text file; save it as UTF-8");
  return text.replaceAll("\ufeff", "").replace(/\x1a+$/, "").replace(/\r\n?/g, "\n");
}

function decode(bytes) {
  const isMarked = (name) => MARKS[name].every((byte, index) => bytes[index] === byte);
  const encoding = Object.keys(MARKS).find(isMarked) ?? unmarkedUtf16(bytes);
  try {
    if (encoding?.startsWith("utf-32")) return decodeUtf32(bytes, encoding === "utf-32le");
    return new TextDecoder(encoding ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    const text = new TextDecoder("windows-1252").decode(bytes);
    // A browser gives control characters for the bytes that this code page lacks.
    return encoding || /[\x80-\x9f]/.test(text) ? null : text;
  }
}

/** ASCII leaves every other byte 0. A few in what is otherwise UTF-8 are only strays. */
function unmarkedUtf16(bytes) {
  const nulsAt = (parity) => bytes.filter((byte, index) => !byte && index % 2 === parity).length;
  const [even, odd] = [nulsAt(0), nulsAt(1)];
  if (!even && !odd) return null;
  const rest = new TextDecoder().decode(bytes.filter(Boolean));
  if (even + odd < bytes.length / 4 && !/[\x01-\x08\x0e-\x1f\ufffd]/.test(rest)) return null;
  return odd > even ? "utf-16le" : "utf-16be";
}

function decodeUtf32({ buffer }, isLittleEndian) {
  const view = new DataView(buffer);
  const character = (_, index) => String.fromCodePoint(view.getUint32(4 * index, isLittleEndian));
  return Array.from({ length: Math.ceil(buffer.byteLength / 4) }, character).join("");
}
