// A transcript's lines, and the changes that can be made to them. No line is changed in place.
//
// A line has `start`, `end`, `text`, `speaker`, `channel` and `words`, as the server gives it.
// After an edit its words are the earlier ones, until the server has timed the new text.

const UNSURE_BELOW = 0.5;
// Thai to Myanmar, Khmer, and Chinese and Japanese with their punctuation.
const UNSPACED = /[\u0e00-\u109f\u1780-\u17ff\u3001-\u9fff\uff01-\uff9f]/;

const textOf = (words) =>
  words
    .map(({ word }) => word)
    .join("")
    .trim();

export const isUnsure = ({ probability }) => probability < UNSURE_BELOW;

/** Each has its leading space, and `from` and `to`, its place in the line's text. */
export function wordsOf(line) {
  const stepS = (line.end - line.start) / line.text.length;
  const estimated = ({ 0: word, index }) => ({
    word,
    start: line.start + index * stepS,
    end: line.start + (index + word.length) * stepS,
  });
  const isTimed = textOf(line.words) === line.text;
  let to = 0;
  return (isTimed ? line.words : [...line.text.matchAll(/\s*\S+/g)].map(estimated)).map((word) => {
    const from = line.text.indexOf(word.word.trim(), to);
    to = from + word.word.trim().length;
    return { ...word, from, to };
  });
}

/** Without text, the line goes. */
export const withText = (lines, index, text) =>
  text ? lines.with(index, { ...lines[index], text }) : lines.toSpliced(index, 1);

export function splitBefore(lines, index, wordIndex) {
  const line = lines[index];
  const words = wordsOf(line).map(({ from, to, ...word }) => word);
  const [head, tail] = [words.slice(0, wordIndex), words.slice(wordIndex)];
  const parts = [
    { ...line, end: head.at(-1).end, text: textOf(head), words: head },
    { ...line, start: tail[0].start, text: textOf(tail), words: tail },
  ];
  return inOrder(lines.toSpliced(index, 1, ...parts));
}

/** Lines of two channels may overlap in time, so only those of one can be joined. */
export const canJoin = (lines, index) => lines[index - 1]?.channel === lines[index].channel;

export function joinedToLast(lines, index) {
  const [first, second] = [lines[index - 1], lines[index]];
  const space = UNSPACED.test(first.text.at(-1)) && UNSPACED.test(second.text[0]) ? "" : " ";
  const later = second.words.map((each, at) =>
    at ? each : { ...each, word: space + each.word.trim() },
  );
  const words = inOrder([...first.words, ...later]);
  const end = Math.max(first.end, second.end);
  return lines.toSpliced(index - 1, 2, {
    ...first,
    end,
    text: first.text + space + second.text,
    words,
  });
}

/** If nobody had a name before, the other lines become A's. */
export const withSpeaker = (lines, index, speaker) =>
  lines.map((line, at) =>
    at === index ? { ...line, speaker } : line.speaker ? line : { ...line, speaker: "A" },
  );

export const renamed = (lines, names) =>
  lines.map((line) =>
    names.has(line.speaker) ? { ...line, speaker: names.get(line.speaker) } : line,
  );

export const inOrder = (lines) => lines.toSorted((one, other) => one.start - other.start);

export const overlapS = (one, other) =>
  Math.max(0, Math.min(one.end, other.end) - Math.max(one.start, other.start));

/** For each speaker of `lines`, the speaker of `earlier` who talks at the same times, if any does. */
export function matchedSpeakers(lines, earlier) {
  const sharedS = new Map();
  for (const line of lines.filter(({ speaker }) => speaker)) {
    for (const old of earlier.filter((each) => each.speaker && overlapS(line, each))) {
      const pair = JSON.stringify([line.speaker, old.speaker]);
      sharedS.set(pair, (sharedS.get(pair) ?? 0) + overlapS(line, old));
    }
  }
  const matches = new Map();
  for (const [pair] of [...sharedS].sort(([, one], [, other]) => other - one)) {
    const [speaker, old] = JSON.parse(pair);
    if (!matches.has(speaker) && ![...matches.values()].includes(old)) matches.set(speaker, old);
  }
  return matches;
}

/** Our changes to `base`, made to `theirs`. Null if both have changed the same line. */
export function merged(base, ours, theirs) {
  const keyOf = ({ start, end, speaker, text }) => JSON.stringify([start, end, speaker, text]);
  const without = (lines, others) => {
    const keys = new Set(others.map(keyOf));
    return lines.filter((line) => !keys.has(keyOf(line)));
  };
  const [removed, added] = [without(base, ours), without(without(ours, base), theirs)];
  const clashes = (line) =>
    added.some((own) => overlapS(own, line) && own.channel === line.channel);
  const isGone = (line) => !ours.some((own) => overlapS(own, line) && own.channel === line.channel);
  const theirNews = without(without(theirs, base), ours);
  if (theirNews.some((line) => clashes(line) || isGone(line))) return null;
  if (without(base, theirs).some(clashes)) return null; // They have deleted what we changed.
  return inOrder([...without(theirs, removed), ...added]);
}
