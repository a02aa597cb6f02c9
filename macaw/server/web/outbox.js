// The frames sent, kept until a checkpoint settles them: a socket or a server may yet lose them.

const isCommand = (frame) => typeof frame === "string";
const isInputSetting = (name) => name.startsWith("input_") || name === "channel_participants";
const pick = (settings, keeps) =>
  Object.fromEntries(Object.entries(settings).filter(([name]) => keeps(name)));

export class Outbox {
  #entries = [];
  #bytes = 0;
  #commands = 0;
  #settledBytes = 0;
  #start = { timestamp_ms: 0, start_ms: {} };
  /** What the commands that are no longer kept said of the audio's format. */
  #format = {};

  /** A frame is an ArrayBuffer of audio, or a command as a string. */
  add(frame) {
    this.#entries.push({ frame, bytesBefore: this.#bytes, commandsBefore: this.#commands });
    if (isCommand(frame)) this.#commands += 1;
    else this.#bytes += frame.byteLength;
  }

  settle({ settled_bytes: settledBytes, timestamp_ms, start_ms }) {
    this.#settledBytes = settledBytes;
    this.#start = { timestamp_ms, start_ms };
    const isNeeded = ({ frame, bytesBefore }) =>
      bytesBefore + (isCommand(frame) ? 1 : frame.byteLength) > settledBytes;
    for (const { frame } of this.#entries.filter((entry) => !isNeeded(entry))) {
      if (isCommand(frame)) Object.assign(this.#format, pick(JSON.parse(frame), isInputSetting));
    }
    this.#entries = this.#entries.filter(isNeeded);
  }

  /** Whether the call was closed with no audio past this byte. */
  endsAt(bytes) {
    const last = this.#entries.at(-1)?.frame;
    return bytes === this.#bytes && isCommand(last) && JSON.parse(last).type === "session.close";
  }

  /** What the server still lacks, in order, or null if some of that is no longer kept. */
  after(receivedBytes, receivedCommands) {
    if (receivedBytes < this.#settledBytes) return null;
    return this.#entries.flatMap(({ frame, bytesBefore, commandsBefore }) => {
      if (isCommand(frame)) return commandsBefore < receivedCommands ? [] : [frame];
      const rest = frame.slice(Math.max(0, receivedBytes - bytesBefore));
      return rest.byteLength ? [rest] : [];
    });
  }

  /** What brings a new session to where the unsettled audio begins. */
  openingCommands(config) {
    const settings = pick(config, (name) => !isInputSetting(name));
    return [
      { type: "session.configure", ...settings, ...this.#format },
      { type: "session.continue", ...this.#start },
    ];
  }

  /** The outbox of a new session that has had the opening commands, and lacks all in it. */
  carriedOver(openingCount) {
    const next = new Outbox();
    [next.#commands, next.#start, next.#format] = [openingCount, this.#start, this.#format];
    this.after(this.#settledBytes, 0).forEach((frame) => next.add(frame));
    return next;
  }
}
