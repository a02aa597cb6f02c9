// A name and a colour for each participant of a session, and for each voice of theirs.

const VOICE_COLOURS = 8;

/** Names a custom property of theme.css. */
export const voiceColour = (index) => `--voice-${index % VOICE_COLOURS}`;

export class Speakers {
  #ids;
  #colourCount = 0;
  #colours = new Map();
  #voices = new Map();
  #voiceCount;
  #withVoice = new Set();

  /** The first `voiceCount` letters are taken by the voices of earlier sessions. */
  constructor(ownId, voiceCount) {
    [this.#ids, this.#voiceCount] = [[ownId], voiceCount];
    this.describe(ownId);
  }

  describe(id) {
    if (!this.#ids.includes(id)) this.#ids.push(id);
    if (!this.#colours.has(id)) this.#colours.set(id, voiceColour(this.#colourCount++));
    const unnamed = id.match(/^(?:default|participant-(\d+))$/);
    const standIn = id === this.#ids[0] ? "You" : `Speaker ${unnamed?.[1] ?? 1}`;
    return { name: unnamed ? standIn : id, colour: this.#colours.get(id) };
  }

  /** Whose voice it is, only the final tells. */
  describeUnheard(id) {
    const name = this.#ids.length === 1 ? "Speaker ?" : this.describe(id).name;
    return { name, colour: "--muted" };
  }

  /** A participant's first voice has that participant's colour. */
  describeVoice(id, label) {
    const participant = this.describe(id);
    if (!this.#voices.has(label)) {
      const isFirst = !this.#withVoice.has(id) && this.#withVoice.size === this.#voiceCount;
      this.#colourCount = Math.max(this.#colourCount, this.#voiceCount);
      const colour = isFirst ? participant.colour : voiceColour(this.#colourCount++);
      this.#voices.set(label, { voice: this.#voiceCount++, colour });
      this.#withVoice.add(id);
    }
    const { voice, colour } = this.#voices.get(label);
    const isAlone = this.#ids.length === 1;
    const name = isAlone ? `Speaker ${letters(voice)}` : `${participant.name} (${letters(voice)})`;
    return { name, colour, voice };
  }

  /** A new session begins at A again, and its A may be someone else. Returns whether it had any. */
  forgetVoices() {
    const hadVoices = this.#voices.size > 0;
    this.#voices.clear();
    return hadVoices;
  }
}

export function letters(index) {
  const last = String.fromCharCode(65 + (index % 26));
  return index < 26 ? last : letters(Math.floor(index / 26) - 1) + last;
}

/** A final as `{speaker, text, startMs, endMs}` for each stretch of one voice. */
export function stretchesOf({ text, words = [], speaker, start_ms: startMs, end_ms: endMs }) {
  const stretches = [{ speaker: words[0]?.speaker ?? speaker, from: 0, startMs }];
  let position = 0;
  for (const word of words) {
    const from = text.indexOf(word.word, position);
    if (from < 0) continue;
    position = from + word.word.length;
    if (from > stretches.at(-1).from && word.speaker !== stretches.at(-1).speaker) {
      stretches.push({ speaker: word.speaker, from, startMs: word.start_ms });
    }
  }
  return stretches.map((stretch, index) => {
    const next = stretches[index + 1];
    const said = text.slice(stretch.from, next?.from).trim();
    return { ...stretch, text: said, endMs: next?.startMs ?? endMs };
  });
}
