// One call on `WS /v1/realtime`, carried over as many sockets, and sessions, as it takes.
//
// It is always in one phase:
//
//   opening      The first socket has no session yet. If it closes, the call is over.
//   open         Frames go out as they come. If the socket closes, the call is resuming.
//   resuming     New sockets ask for the same session. If that is gone, the call is replacing.
//   replacing    New sockets ask for a new session. When one has it, the call is continuing.
//   continuing   The new session has been asked to take up the old one's clock and settings.
//   over

import { keySubprotocols } from "./key.js";
import { Outbox } from "./outbox.js";

const RETRY_MS = 1000;
const RESUME_WINDOW_MS = 30_000;
const KEPT = "The text so far is kept; start again to go on.";
const LOST = `The connection was lost, and the session could not be resumed. ${KEPT}`;
const SHUT_DOWN = `The server shut down, and none came back to hear the rest. ${KEPT}`;
const ENDED = `The server ended the session. ${KEPT}`;
const NOT_OPENED =
  "The live connection could not be opened. A proxy before the server must pass on " +
  "WebSockets and the Host header.";
const CLOSE_REASONS = {
  hold_timeout: "The session ended after a long silence.",
  idle: "The session ended because no audio reached the server.",
  replaced: `Someone joined the room under your name while you were away. ${KEPT}`,
};
const TEMPORARY_CODES = ["too_many_sessions", "too_many_models", "shutting_down"];
const AFTER_A_CLOSE = { open: "resuming", continuing: "replacing" };

export class Connection {
  #phase = "opening";
  #query;
  #handlers;
  #socket;
  #outbox = new Outbox();
  #retryTimer;
  #giveUpTimer;
  /** `created`, `config`, `lastSeq`, and the `shutdown` that closed it, if one did. */
  #session;
  /** While continuing: the new session's `created`, and the events that it has `heard` so far. */
  #successor;
  /** The ends of turns that a shutdown cut short. They count if no session hears them whole. */
  #cutShort = [];

  /** `onEvent(event)`, `onPhase()`, and last of all `onEnd(problem)`, with none if asked for. */
  constructor(query, handlers) {
    this.#query = { ...query, checkpoints: true };
    this.#handlers = handlers;
    this.#open(this.#query);
  }

  get phase() {
    return this.#phase;
  }

  get unsentBytes() {
    return this.#socket.bufferedAmount;
  }

  sendCommand(type, fields) {
    this.sendFrame(JSON.stringify({ type, ...fields }));
  }

  sendFrame(frame) {
    this.#outbox.add(frame);
    if (this.#phase === "open" && this.#socket.readyState === WebSocket.OPEN)
      this.#socket.send(frame);
  }

  /** Leaves at once, without waiting for text that is still owed. A problem has a `message`. */
  end(problem) {
    this.#phase = "over";
    clearTimeout(this.#retryTimer);
    clearTimeout(this.#giveUpTimer);
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close(1000);
    this.#cutShort.splice(0).forEach(this.#handlers.onEvent);
    this.#handlers.onEnd(problem);
  }

  #enter(phase) {
    if (phase === "open") {
      clearTimeout(this.#giveUpTimer);
    } else if (this.#phase === "open") {
      const giveUp = () => this.end({ message: this.#session.shutdown ? SHUT_DOWN : LOST });
      this.#giveUpTimer = setTimeout(giveUp, RESUME_WINDOW_MS);
    }
    this.#phase = phase;
    this.#handlers.onPhase();
  }

  /** With `isServerUp`, a socket that cannot open was sent to a gateway that is gone. */
  #open(query, isServerUp = false) {
    const url = new URL("v1/realtime", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    // A key's subprotocols alone would choose OpenAI's dialect.
    url.search = new URLSearchParams({ ...query, protocol: "native" });
    this.#socket = new WebSocket(url, keySubprotocols());
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#socket.onclose = () => this.#takeClose(isServerUp);
    this.#socket.onopen = () => (this.#socket.onclose = () => this.#takeClose(false));
  }

  #takeClose(isSessionGone) {
    if (this.#phase === "opening") return this.end({ message: NOT_OPENED });
    const { shutdown } = this.#session;
    if (shutdown && this.#outbox.endsAt(shutdown.received_bytes)) return this.end();
    this.#enter(isSessionGone ? "replacing" : (AFTER_A_CLOSE[this.#phase] ?? this.#phase));
    this.#retryTimer = setTimeout(() => this.#retry(), RETRY_MS);
  }

  async #retry() {
    const { resume_token, participant_id } = this.#session.created;
    if (this.#phase === "replacing") return this.#open({ ...this.#query, participant_id });
    const signal = AbortSignal.timeout(5 * RETRY_MS);
    const health = fetch("health", { cache: "no-store", signal });
    const isServerUp = await health.then(({ ok }) => ok).catch(() => false);
    if (this.#phase === "over") return;
    this.#open({ resume_token, last_seq: this.#session.lastSeq }, isServerUp);
  }

  #receive(event) {
    if (event.type === "error" && !event.recoverable) this.#takeRefusal(event);
    else if (this.#phase === "opening") this.#begin(event);
    else if (this.#phase === "replacing") this.#askToContinue(event);
    else if (this.#phase === "continuing") this.#takeAnswer(event);
    else this.#takeEvent(event);
  }

  #begin(created) {
    this.#session = { created, config: created.config, lastSeq: created.seq };
    this.#enter("open");
    this.#handlers.onEvent(created);
  }

  #takeEvent(event) {
    this.#session.lastSeq = event.seq;
    this.#session.config = event.config ?? this.#session.config;
    if (event.checkpoint) this.#outbox.settle(event.checkpoint);
    if (event.reason === "shutdown") return this.#cutShort.push(event);
    if (event.code === "session_closing") return; // The next session gets that command.
    if (event.type === "session.closed") return this.#takeEnd(event);
    if (event.type === "session.resumed") {
      const missing = this.#outbox.after(event.received_bytes, event.received_commands);
      if (!missing) return this.end({ message: LOST });
      this.#goOn(missing);
    }
    this.#handlers.onEvent(event);
  }

  #takeEnd(closed) {
    if (closed.reason === "client_close") return this.end();
    const message = CLOSE_REASONS[closed.reason] ?? ENDED;
    if (closed.reason !== "server_shutdown") return this.end({ message });
    this.#session.shutdown = closed;
    this.#enter("replacing");
  }

  /** The server closes the socket next, which brings another try. */
  #takeRefusal(error) {
    if (error.code === "resume_failed") this.#enter("replacing");
    else if (this.#phase === "opening" || !TEMPORARY_CODES.includes(error.code)) this.end(error);
  }

  #askToContinue(created) {
    if (created.session_id === this.#session.created.session_id) return this.end({ message: LOST });
    const commands = this.#outbox.openingCommands(this.#session.config);
    this.#successor = { created, commandCount: commands.length, heard: [] };
    this.#enter("continuing");
    commands.forEach((command) => this.#socket.send(JSON.stringify(command)));
  }

  #takeAnswer(event) {
    const { created, commandCount, heard } = this.#successor;
    if (event.type === "error" && event.segment_id === undefined) {
      this.#takeRefusal(event);
      this.#socket.onmessage = null;
      this.#socket.close(1000);
    } else if (event.type === "session.continued") {
      [this.#session, this.#cutShort] = [{ created, config: this.#session.config }, []];
      this.#outbox = this.#outbox.carriedOver(commandCount);
      this.#goOn(this.#outbox.after(0, commandCount));
      this.#handlers.onEvent({ ...event, participants: created.participants });
      heard.forEach((earlier) => this.#takeEvent(earlier));
      this.#session.lastSeq = event.seq;
    } else if ("participant_id" in event || "participants" in event) {
      heard.push(event);
    }
  }

  #goOn(frames) {
    frames.forEach((frame) => this.#socket.send(frame));
    this.#enter("open");
  }
}
