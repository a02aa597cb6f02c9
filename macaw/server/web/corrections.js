// A job's transcript while it is being corrected: undoing, and saving each change to the server.

import { getJson, jobPath } from "./api.js";
import { merged } from "./lines.js";

const SAVE_AFTER_MS = 400;
const RETRY_MS = 3000;
const MAX_UNDOS = 500;

/** By job id. They go on trying to save after their job has been closed. */
const unsaved = new Map();

export class Corrections {
  lines;
  /** `saved`, `waiting`, `saving`, `failed` with a `problem`, or `conflict`. */
  phase = "saved";
  problem;
  expiresAt;
  /** Called after any change of the lines or of the phase. */
  onChange = () => {};
  #jobId;
  #stored;
  #theirs;
  #past = [];
  #future = [];
  #timer;
  #saving;

  static async load(jobId) {
    return (
      unsaved.get(jobId) ?? new Corrections(jobId, await getJson(jobPath(jobId, "/transcript")))
    );
  }

  constructor(jobId, stored) {
    [this.#jobId, this.#stored] = [jobId, stored];
    [this.lines, this.expiresAt] = [stored.segments, stored.expires_at];
  }

  get revision() {
    return this.#stored.revision;
  }

  get canUndo() {
    return this.#past.length > 0;
  }

  get canRedo() {
    return this.#future.length > 0;
  }

  change(lines) {
    [this.#past, this.#future] = [[...this.#past.slice(1 - MAX_UNDOS), this.lines], []];
    this.#use(lines);
  }

  undo() {
    if (!this.canUndo) return;
    this.#future.push(this.lines);
    this.#use(this.#past.pop());
  }

  redo() {
    if (!this.canRedo) return;
    this.#past.push(this.lines);
    this.#use(this.#future.pop());
  }

  /** Ends a conflict. Whichever version is given up, one Undo brings it back. */
  resolve(keepsOurs) {
    const [ours, theirs] = [this.lines, this.#theirs.segments];
    [this.#stored, this.#past, this.#future] = [this.#theirs, [keepsOurs ? theirs : ours], []];
    this.lines = keepsOurs ? ours : theirs;
    this.#enter(keepsOurs ? "waiting" : "saved", 0);
  }

  /** Resolves once the server has every change, and rejects if it cannot be given them now. */
  async flush() {
    while (this.phase !== "saved") {
      if (this.phase === "conflict") throw new Error("Choose which version to keep first.");
      await this.#save();
      if (this.phase === "failed") throw this.problem;
    }
  }

  #use(lines) {
    this.lines = lines;
    if (this.phase === "saving" || this.phase === "conflict") this.onChange();
    else this.#enter("waiting", SAVE_AFTER_MS);
  }

  #enter(phase, saveAfterMs) {
    this.phase = phase;
    clearTimeout(this.#timer);
    if (phase === "saved") unsaved.delete(this.#jobId);
    else unsaved.set(this.#jobId, this);
    if (phase !== "saved" && saveAfterMs !== undefined) {
      this.#timer = setTimeout(() => this.#save(), saveAfterMs);
    }
    this.onChange();
  }

  #save() {
    if (this.phase === "saving") return this.#saving;
    this.#enter("saving");
    return (this.#saving = this.#send()
      .catch((error) => (error.code === "stale_revision" ? this.#merge() : Promise.reject(error)))
      .catch((error) => {
        this.problem = error;
        const isFinal = error.status < 500 && error.status !== 429;
        this.#enter("failed", isFinal ? undefined : RETRY_MS);
      }));
  }

  async #send() {
    const sent = this.lines;
    // The server still has the words of these, which are most of a transcript's size.
    const known = new Set(this.#stored.segments.map(({ words }) => words));
    const segments = sent.map(({ words, ...line }) =>
      known.has(words) ? line : { ...line, words },
    );
    const headers = { "if-match": `"${this.revision}"` };
    const stored = await getJson(this.#path, { method: "PUT", json: { segments }, headers });
    // A line that has come back as it was stays the same object, so that it is not drawn again.
    const same = (line, at) =>
      JSON.stringify(line) === JSON.stringify(sent[at]) ? sent[at] : line;
    this.#stored = { ...stored, segments: stored.segments.map(same) };
    if (this.lines !== sent) return this.#enter("waiting", 0);
    this.lines = this.#stored.segments;
    this.#enter("saved");
  }

  async #merge() {
    this.#theirs = await getJson(this.#path);
    const lines = merged(this.#stored.segments, this.lines, this.#theirs.segments);
    if (!lines) return this.#enter("conflict");
    // An earlier step would silently undo their changes too.
    [this.#stored, this.lines, this.#past, this.#future] = [this.#theirs, lines, [], []];
    this.#enter("waiting", 0);
  }

  get #path() {
    return jobPath(this.#jobId, "/transcript");
  }
}

addEventListener("beforeunload", (event) => unsaved.size && event.preventDefault());
