// The frames lately sent, kept because a broken socket may have lost any of them.

// Over 80 s at 48 kHz: well past the time for which the server keeps a session.
const KEPT_BYTES = 8_000_000;

export class Outbox {
  #entries = [];
  #bytes = 0;
  #commands = 0;

  /** A frame is an ArrayBuffer of audio, or a command as a string. */
  add(frame) {
    this.#entries.push({ frame, bytesBefore: this.#bytes, commandsBefore: this.#commands });
    if (typeof frame === "string") this.#commands += 1;
    else this.#bytes += frame.byteLength;
    while (this.#bytes - this.#entries[0].bytesBefore > KEPT_BYTES) this.#entries.shift();
  }

  /** What the server still lacks, in order, or null if some of that is no longer kept. */
  after(receivedBytes, receivedCommands) {
    const [oldest] = this.#entries;
    if (oldest?.bytesBefore > receivedBytes || oldest?.commandsBefore > receivedCommands) {
      return null;
    }
    return this.#entries.flatMap(({ frame, bytesBefore, commandsBefore }) => {
      if (typeof frame === "string") return commandsBefore < receivedCommands ? [] : [frame];
      const rest = frame.slice(Math.max(0, receivedBytes - bytesBefore));
      return rest.byteLength ? [rest] : [];
    });
  }
}
