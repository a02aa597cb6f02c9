// A name and a colour for each participant.

const VOICE_COLOURS = 5;

export class Speakers {
  #ids;

  constructor(ownId) {
    this.#ids = [ownId];
  }

  /** `colour` names a custom property of theme.css. */
  describe(id) {
    if (!this.#ids.includes(id)) this.#ids.push(id);
    const index = this.#ids.indexOf(id);
    const unnamed = id.match(/^(?:default|participant-(\d+))$/);
    const standIn = index === 0 ? "You" : `Speaker ${unnamed?.[1] ?? 1}`;
    return { name: unnamed ? standIn : id, colour: `--voice-${index % VOICE_COLOURS}` };
  }
}
