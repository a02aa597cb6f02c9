// Draws the last seconds of a session: level, speech, speaker lock and state.

import { clockTime } from "./format.js";

const KEPT_MS = 60_000;
const PX_PER_MS = 0.036;
const TICK_MS = 5000;
const BAR_MS = 80;
const FLOOR_DBFS = -60;
const LABELS_PX = 56;
const LANES = {
  level: { title: "Level", top: 0, height: 60 },
  speech: { title: "Speech", top: 66, height: 22 },
  lock: { title: "Lock", top: 94, height: 22 },
  state: { title: "State", top: 122, height: 22 },
};
const AXIS_TOP = 157;

export class Timeline {
  #canvas;
  #pen;
  #style;
  #isDrawDue = false;
  #clock = null;
  #levels = new Map();
  #spans = [];

  constructor(canvas) {
    this.#canvas = canvas;
    this.#pen = canvas.getContext("2d");
    this.#style = getComputedStyle(canvas);
    new ResizeObserver(() => this.#drawSoon()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#drawSoon());
  }

  restart(clock) {
    this.#clock = clock;
    this.#levels.clear();
    this.#spans = [];
  }

  /** The level of the audio just captured. */
  addLevel(levelDbfs) {
    const bar = Math.floor(this.#clock.capturedMs / BAR_MS);
    this.#levels.set(bar, Math.max(levelDbfs, this.#levels.get(bar) ?? FLOOR_DBFS));
    this.#levels.delete(bar - KEPT_MS / BAR_MS);
    this.#drawSoon();
  }

  /** A span grows with the clock until `end` is called with the same lane and id. */
  begin(lane, id, startMs, { name, colour }) {
    this.#spans = this.#spans.filter(({ endMs }) => endMs > startMs - KEPT_MS);
    this.#spans.push({ lane, id, startMs, endMs: Infinity, name, colour });
    this.#drawSoon();
  }

  end(lane, id, endMs) {
    const span = this.#spans.findLast((span) => span.lane === lane && span.id === id);
    if (span) span.endMs = endMs;
    this.#drawSoon();
  }

  forgetOpenSpans() {
    this.#spans = this.#spans.filter(({ lane, endMs }) => lane === "state" || endMs < Infinity);
  }

  #drawSoon() {
    if (this.#isDrawDue) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      this.#draw();
    });
  }

  #draw() {
    const pen = this.#pen;
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    if (!width) return;
    this.#canvas.width = width * devicePixelRatio;
    this.#canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `500 12px ${this.#style.fontFamily}`;
    pen.textBaseline = "middle";
    for (const { title, top, height } of Object.values(LANES)) {
      this.#text(title, "--muted", 0, top + height / 2);
      this.#box("--well", LABELS_PX, top, width - LABELS_PX, height);
    }

    const leadMs = this.#clock?.leadMs() ?? 0;
    const nowMs = leadMs + (this.#clock?.capturedMs ?? 0);
    const leftMs = Math.max(0, nowMs - (width - LABELS_PX) / PX_PER_MS);
    const xOf = (timeMs) => LABELS_PX + (timeMs - leftMs) * PX_PER_MS;
    for (let ms = Math.ceil(leftMs / TICK_MS) * TICK_MS; xOf(ms) < width - 32; ms += TICK_MS) {
      this.#box("--edge", xOf(ms), AXIS_TOP - 9, 1, 14);
      this.#text(clockTime(ms), "--muted", xOf(ms) + 5, AXIS_TOP);
    }
    for (const [bar, levelDbfs] of this.#levels) {
      const x = xOf(leadMs + bar * BAR_MS);
      if (x >= LABELS_PX) this.#drawLevel(x, levelDbfs);
    }
    for (const span of this.#spans) {
      const left = Math.max(LABELS_PX, xOf(span.startMs));
      const right = xOf(Math.min(span.endMs, nowMs));
      if (right > left + 1) this.#drawSpan(span, left, right - left - 1);
    }
  }

  #drawLevel(x, levelDbfs) {
    const { top, height } = LANES.level;
    const barHeight = Math.max(1, (1 - levelDbfs / FLOOR_DBFS) ** 1.5 * height);
    this.#box("--voice-0", x, top + (height - barHeight) / 2, 2, barHeight);
  }

  #drawSpan({ lane, name, colour }, left, width) {
    const pen = this.#pen;
    const { top, height } = LANES[lane];
    const isSolid = lane === "speech";
    pen.globalAlpha = isSolid ? 1 : 0.18;
    this.#box(colour, left, top, width, height);
    pen.globalAlpha = 1;
    if (pen.measureText(name).width + 10 <= width) {
      this.#text(name, isSolid ? "--card" : colour, left + 6, top + height / 2 + 0.5);
    }
  }

  #box(colour, x, y, width, height) {
    this.#pen.fillStyle = this.#style.getPropertyValue(colour);
    this.#pen.beginPath();
    this.#pen.roundRect(x, y, width, height, 5);
    this.#pen.fill();
  }

  #text(text, colour, x, y) {
    this.#pen.fillStyle = this.#style.getPropertyValue(colour);
    this.#pen.fillText(text, x, y);
  }
}
