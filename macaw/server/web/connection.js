// One call on `WS /v1/realtime`, carried over as many sockets, and sessions, as it takes.

import { keySubprotocols } from "./key.js";
import { Outbox } from "./outbox.js";

const RETRY_MS = 1000;
const RESUME_WINDOW_MS = 30_000;
const KEPT = "The text so far is kept; start again to go on.";
const LOST = `The connection was lost, and the session could not be resumed. ${KEPT}`;
const SHUT_DOWN = `The server shut down, and none came back to hear the rest. ${KEPT}`;
const NOT_OPENED =
  "The live connection could not be opened. A proxy before the server must pass on " +
  "WebSockets and the Host header.";
const CLOSE_REASONS = {
  hold_timeout: "The session ended after a long silence.",
  idle: "The session ended because no audio reached the server.",
};
const TEMPORARY_CODES = ["too_many_sessions", "too_many_models", "shutting_down"];

export class Connection {
  #query;
  #handlers;
  #socket;
  #outbox = new Outbox();
  #isReady = false;
  #created = null;
  #config;
  #lastSeq = 0;
  #retryTimer;
  #giveUpTimer = null;
  #isOver = false;
  /** The session cannot be resumed, so the next socket opens a new one. */
  #isGone = false;
  /** A new session, until it has agreed to continue ours. */
  #offer = null;
  #shutdown = null;
  /** The ends of turns that a shutdown cut short. They count if no session hears them whole. */
  #cutShort = [];

  /** `onEvent(event)`, `onInterrupted()`, and last of all `onEnd(problem)`, with none if asked for. */
  constructor(query, handlers) {
    this.#query = { ...query, checkpoints: true };
    this.#handlers = handlers;
    this.#open(this.#query);
  }

  get unsentBytes() {
    return this.#socket.bufferedAmount;
  }

  sendCommand(type, fields) {
    this.sendFrame(JSON.stringify({ type, ...fields }));
  }

  sendFrame(frame) {
    this.#outbox.add(frame);
    if (this.#isReady && this.#socket.readyState === WebSocket.OPEN) this.#socket.send(frame);
  }

  /** Leaves at once, without waiting for text that is still owed. */
  end(problem) {
    this.#isOver = true;
    clearTimeout(this.#retryTimer);
    clearTimeout(this.#giveUpTimer);
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close(1000);
    this.#cutShort.splice(0).forEach(this.#handlers.onEvent);
    this.#handlers.onEnd(problem);
  }

  /** With `isServerUp`, a socket that cannot open was sent to a gateway that is gone. */
  #open(query, isServerUp = false) {
    const url = new URL("v1/realtime", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    // A key's subprotocols alone would choose OpenAI's dialect.
    url.search = new URLSearchParams({ ...query, protocol: "native" });
    let hasOpened = false;
    this.#socket = new WebSocket(url, keySubprotocols());
    this.#socket.onopen = () => (hasOpened = true);
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#socket.onclose = () => {
      this.#isGone ||= isServerUp && !hasOpened;
      return this.#created ? this.#retrySoon() : this.end(NOT_OPENED);
    };
  }

  #retrySoon() {
    if (this.#shutdown && this.#outbox.endsAt(this.#shutdown.received_bytes)) return this.end();
    if (this.#giveUpTimer === null) {
      const giveUp = () => this.end(this.#shutdown ? SHUT_DOWN : LOST);
      this.#giveUpTimer = setTimeout(giveUp, RESUME_WINDOW_MS);
      this.#handlers.onInterrupted();
    }
    this.#isReady = false;
    this.#offer = null;
    this.#retryTimer = setTimeout(() => this.#retry(), RETRY_MS);
  }

  async #retry() {
    const { resume_token, participant_id } = this.#created;
    if (this.#isGone) return this.#open({ ...this.#query, participant_id });
    const signal = AbortSignal.timeout(5 * RETRY_MS);
    const health = fetch("health", { cache: "no-store", signal });
    const isServerUp = await health.then(({ ok }) => ok).catch(() => false);
    if (!this.#isOver) this.#open({ resume_token, last_seq: this.#lastSeq }, isServerUp);
  }

  #receive(event) {
    if (event.type === "error" && !event.recoverable) return this.#takeRefusal(event);
    if (this.#isGone) return this.#continueIn(event);
    this.#lastSeq = event.seq;
    this.#config = event.config ?? this.#config;
    if (event.checkpoint) this.#outbox.settle(event.checkpoint);
    if (event.reason === "shutdown") return this.#cutShort.push(event);
    if (event.code === "session_closing") return; // The next session gets that command.
    if (event.type === "session.closed") {
      if (event.reason !== "server_shutdown") return this.end(CLOSE_REASONS[event.reason]);
      [this.#shutdown, this.#isGone] = [event, true];
      return;
    }
    if (event.type === "session.created") {
      [this.#created, this.#isReady] = [event, true];
    } else if (event.type === "session.resumed") {
      const missing = this.#outbox.after(event.received_bytes, event.received_commands);
      if (!missing) return this.end(LOST);
      this.#goOn(missing);
    }
    this.#handlers.onEvent(event);
  }

  /** The server closes the socket next, which brings another try. */
  #takeRefusal({ code, message }) {
    if (code === "resume_failed") this.#isGone = true;
    else if (!this.#created || !TEMPORARY_CODES.includes(code)) this.end(message);
  }

  #continueIn(event) {
    if (event.type === "session.created") {
      if (event.session_id === this.#created.session_id) return this.end(LOST);
      const commands = this.#outbox.openingCommands(this.#config);
      this.#offer = { created: event, commandCount: commands.length, heard: [] };
      commands.forEach((command) => this.#socket.send(JSON.stringify(command)));
    } else if (event.type === "error" && event.segment_id === undefined) {
      this.#takeRefusal(event);
      this.#socket.onmessage = null;
      this.#socket.close(1000);
    } else if (event.type === "session.continued") {
      const { created, commandCount, heard } = this.#offer;
      [this.#created, this.#shutdown, this.#isGone, this.#cutShort] = [created, null, false, []];
      this.#outbox = this.#outbox.carriedOver(commandCount);
      this.#goOn(this.#outbox.after(0, commandCount));
      this.#handlers.onEvent(event);
      heard.forEach((earlier) => this.#receive(earlier));
      this.#lastSeq = event.seq;
    } else if (event.participant_id !== undefined) {
      this.#offer?.heard.push(event);
    }
  }

  #goOn(frames) {
    clearTimeout(this.#giveUpTimer);
    this.#giveUpTimer = null;
    frames.forEach((frame) => this.#socket.send(frame));
    this.#isReady = true;
  }
}
