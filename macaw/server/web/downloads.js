// A file's transcript in each format, with its speakers renamed. A name stays text in all of them.

import { oneLine } from "./format.js";

const LINE_CHARS = 42;
// SRT has no escapes, so what players read as a time line or as markup gets a look-alike.
const SRT_MARKUP = /(?<=--)>|<(?=[/\p{L}\p{N}_])|\{(?=\\|[\p{L}\p{N}_]:)/gu;
const LOOK_ALIKES = { ">": "\u203a", "<": "\u2039", "{": "(" };
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };
// A cue's time line, its speaker as a voice tag or before a colon, and its text.
const CUE = /^(.* --> .*\n)(?:<v ([A-Z]+)>|([A-Z]+):\s)(.+(?:\n.+)?)/gm;

const forSrt = (text) => text.replace(SRT_MARKUP, (sign) => LOOK_ALIKES[sign]);
const forVtt = (text) => text.replace(/[&<>]/g, (sign) => ENTITIES[sign]);

/** By extension. Each takes the last event of the stream, and a map from label to new name. */
export const FORMATS = {
  txt({ text, verbose_json: { segments } }, names) {
    if (!segments[0].speaker) return `${text}\n`;
    const turns = [];
    for (const segment of renamed(segments, names)) {
      if (turns.at(-1)?.speaker === segment.speaker) turns.at(-1).text += segment.text;
      else turns.push({ ...segment });
    }
    return turns.map((turn) => `${turn.speaker}: ${oneLine(turn.text)}\n`).join("");
  },
  srt: ({ srt }, names) => renamedCues(srt, names, forSrt),
  vtt: ({ vtt }, names) => renamedCues(vtt, names, forVtt),
  json({ verbose_json: verbose }, names) {
    const [segments, words] = [verbose.segments, verbose.words].map((all) => renamed(all, names));
    return `${JSON.stringify({ ...verbose, segments, words }, null, 2)}\n`;
  },
};

function renamed(parts, names) {
  return parts?.map((part) => ({ ...part, speaker: names.get(part.speaker) ?? part.speaker }));
}

function renamedCues(subtitles, names, escape) {
  return subtitles.replace(CUE, (cue, times, voice, label, text) => {
    const name = names.get(voice ?? label);
    if (name === undefined) return cue;
    return times + (voice ? `<v ${escape(name)}>${text}` : wrapped(escape(`${name}:`), text));
  });
}

/** A name is longer than the letter that the server left room for. */
function wrapped(label, text) {
  const asItWas = `${label} ${text}`;
  const width = (lines) => Math.max(...lines.split("\n").map(({ length }) => length));
  if (width(asItWas) <= LINE_CHARS) return asItWas;
  const line = asItWas.replace("\n", " ");
  const choices = [...line.matchAll(/ /g)]
    .filter(({ index }) => index >= label.length)
    .map(({ index }) => `${line.slice(0, index)}\n${line.slice(index + 1)}`);
  return choices.reduce((best, lines) => (width(lines) < width(best) ? lines : best));
}
