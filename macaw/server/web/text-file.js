// Reads a text file however an editor or a shell saved it, by the rules of macaw/text/encodings.py.

const MAX_BYTES = 1 << 20;
// UTF-32 comes first: its little-endian mark begins with UTF-16's.
const MARKS = {
  "utf-32le": [0xff, 0xfe, 0, 0],
  "utf-32be": [0, 0, 0xfe, 0xff],
  "utf-16le": [0xff, 0xfe],
  "utf-16be": [0xfe, 0xff],
};
// French, German, Spanish, Portuguese, Italian and Catalan, Swedish and Finnish, Danish.
const WESTERN_ALPHABETS =
  "àâæçèéêëîïôùûüÿœ äéöüß áéíñóúü àáâãçéêíóôõú àçèéìíïòóùúü áåäéíöšž åæéø".split(" ");
const WESTERN_SIGNS = /[\xa0¡§©ª«\xad®°²\xb4µ·º»¿\u2013\u2014\u2018\u2019“”„•…€™]|(?<=m)³|£$/g;
const MISPLACED_LETTER = /[a-z][À-ÞŒŠŸŽ]|[ìù][a-z]/;

/** With `\n` line ends and no byte-order mark. */
export async function readText(file) {
  if (file.size > MAX_BYTES) throw new Error("is larger than 1 MiB");
  const buffer = await file.arrayBuffer().catch(() => {
    throw new Error("cannot be read");
  });
  const text = decode(new Uint8Array(buffer));
  if (text?.startsWith("{\\rtf")) throw new Error("is rich text (RTF); save it as plain text");
  if (text === null || text.includes("\0")) throw new Error("is not a text file; save it as UTF-8");
  return text.replaceAll("\ufeff", "").replace(/\x1a+$/, "").replace(/\r\n?/g, "\n");
}

function decode(bytes) {
  const isMarked = (name) => MARKS[name].every((byte, index) => bytes[index] === byte);
  const encoding = Object.keys(MARKS).find(isMarked) ?? unmarkedUtf16(bytes);
  if (!encoding) return bytes.includes(0) ? null : decodeLines(bytes);
  try {
    if (encoding.startsWith("utf-32")) return decodeUtf32(bytes, encoding === "utf-32le");
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return null;
  }
}

/** Line by line, because a tool may have added lines in its own encoding to a UTF-8 file. */
function decodeLines(bytes) {
  const binary = Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  const lines = binary.replaceAll("\xef\xbb\xbf", "").split(/\r\n?|\n/);
  const texts = lines.map((line) => decodeAs("utf-8", line));
  const older = lines.filter((_, index) => texts[index] === null);
  if (!older.length) return texts.join("\n");
  const page = codePage(older.join("\n"));
  if (!page) {
    throw new Error(`is in an older encoding on line ${texts.indexOf(null) + 1}: save it as UTF-8`);
  }
  return lines.map((line, index) => texts[index] ?? decodeAs(page, line)).join("\n");
}

/** `binary` has a character for each byte. */
function decodeAs(encoding, binary) {
  const bytes = Uint8Array.from(binary, (character) => character.charCodeAt(0));
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return null;
  }
}

function codePage(binary) {
  const windows = decodeAs("windows-1252", binary);
  // A browser gives control characters for the bytes that this code page lacks.
  if (looksWestern(windows) && !/[\x80-\x9f]/.test(windows)) return "windows-1252";
  const isMac = /[\x80-\x9f]/.test(binary) && looksWestern(decodeAs("macintosh", binary));
  return isMac ? "macintosh" : null;
}

/** Whether nine in ten of the words with accents could be of a Western European language. */
function looksWestern(text) {
  const words = text.match(/[A-Za-z\x80-\uffff]+/g).filter((word) => /[^A-Za-z]/.test(word));
  return 10 * words.filter(isWesternWord).length >= 9 * words.length;
}

function isWesternWord(written) {
  if (/^(?:[^A-Za-z][A-Z]){2,}$/.test(written)) return false; // As the pairs of bytes of Big5 look.
  const word = written.replace(WESTERN_SIGNS, "");
  if (!/[A-Za-z]/.test(word)) return word.length < 2;
  const accents = [...word.toLowerCase().replace(/[a-z]/g, "")];
  const fits = (alphabet) => accents.every((letter) => alphabet.includes(letter));
  return !MISPLACED_LETTER.test(word) && WESTERN_ALPHABETS.some(fits);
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
