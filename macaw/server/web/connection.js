// One session on `WS /v1/realtime`, carried over as many sockets as it takes.

import { keySubprotocols } from "./key.js";
import { Outbox } from "./outbox.js";

const RETRY_MS = 1000;
const RESUME_WINDOW_MS = 30_000;
const LOST =
  "The connection was lost, and the session could not be resumed. " +
  "The text so far is kept; start again to go on.";
const NOT_OPENED =
  "The live connection could not be opened. A proxy before the server must pass on " +
  "WebSockets and the Host header.";
const CLOSE_REASONS = {
  server_shutdown: "The server shut down. Start again once it is back.",
  hold_timeout: "The session ended after a long silence.",
  idle: "The session ended because no audio reached the server.",
};

export class Connection {
  #handlers;
  #socket;
  #outbox = new Outbox();
  #isReady = false;
  #resumeToken = null;
  #lastSeq = 0;
  #retryTimer;
  #giveUpTimer;

  /** `onEvent(event)`, `onInterrupted()`, and last of all `onEnd(problem)`, with none if asked for. */
  constructor(query, handlers) {
    this.#handlers = handlers;
    this.#open(query);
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
    clearTimeout(this.#retryTimer);
    clearTimeout(this.#giveUpTimer);
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close(1000);
    this.#handlers.onEnd(problem);
  }

  #open(query) {
    const url = new URL("v1/realtime", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    // A key's subprotocols alone would choose OpenAI's dialect.
    url.search = new URLSearchParams({ ...query, protocol: "native" });
    this.#socket = new WebSocket(url, keySubprotocols());
    this.#socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.#socket.onclose = () => (this.#resumeToken ? this.#resumeSoon() : this.end(NOT_OPENED));
  }

  #resumeSoon() {
    if (this.#isReady) {
      this.#isReady = false;
      this.#giveUpTimer = setTimeout(() => this.end(LOST), RESUME_WINDOW_MS);
      this.#handlers.onInterrupted();
    }
    const query = { resume_token: this.#resumeToken, last_seq: this.#lastSeq };
    this.#retryTimer = setTimeout(() => this.#open(query), RETRY_MS);
  }

  #receive(event) {
    this.#lastSeq = event.seq;
    if (event.type === "error" && !event.recoverable) {
      return this.end(event.code === "resume_failed" ? LOST : event.message);
    }
    if (event.type === "session.closed") return this.end(CLOSE_REASONS[event.reason]);
    if (event.type === "session.created") {
      this.#resumeToken = event.resume_token;
      this.#isReady = true;
    } else if (event.type === "session.resumed") {
      const missing = this.#outbox.after(event.received_bytes, event.received_commands);
      if (!missing) return this.end(LOST);
      clearTimeout(this.#giveUpTimer);
      missing.forEach((frame) => this.#socket.send(frame));
      this.#isReady = true;
    }
    this.#handlers.onEvent(event);
  }
}
