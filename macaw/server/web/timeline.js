// Draws the last seconds of a session: level, speech, pauses, speaker lock and state.

import { clockTime } from "./format.js";

const KEPT_MS = 60_000;
const PX_PER_MS = 0.036;
const TICK_MS = 5000;
const BAR_MS = 80;
const FLOOR_DBFS = -60;
const LABELS_PX = 56;
const GAP_PX = 6;
const AXIS_PX = 14;
const LANES = {
  level: { title: "Level", height: 60 },
  speech: { title: "Speech", height: 22 },
  pause: { title: "Pause", height: 22 },
  lock: { title: "Lock", height: 22 },
  state: { title: "State", height: 22 },
};

export class Timeline {
  #canvas;
  #pen;
  #style;
  #isDrawDue = false;
  #clock = null;
  #levels = new Map();
  #spans = [];
  #lanes;
  #axisTop;

  constructor(canvas) {
    this.#canvas = canvas;
    this.#pen = canvas.getContext("2d");
    this.#style = getComputedStyle(canvas);
    this.#layOut(false);
    new ResizeObserver(() => this.#drawSoon()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#drawSoon());
  }

  restart(clock) {
    this.#clock = clock;
    this.#levels.clear();
    this.#spans = [];
    this.#layOut(false);
  }

  /** Adds their lane until the next restart. */
  showPauses() {
    this.#layOut(true);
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

  end(lane, id, endMs, colour) {
    const span = this.#spans.findLast((span) => span.lane === lane && span.id === id);
    if (span?.endMs === Infinity) Object.assign(span, { endMs, colour: colour ?? span.colour });
    this.#drawSoon();
  }

  /** Each of `parts` has `startMs`, `endMs` and `look`. */
  replace(lane, id, parts) {
    const index = this.#spans.findLastIndex((span) => span.lane === lane && span.id === id);
    const spans = parts.map(({ startMs, endMs, look }) => ({ lane, id, startMs, endMs, ...look }));
    if (index >= 0) this.#spans.splice(index, 1, ...spans);
    this.#drawSoon();
  }

  forgetOpenSpans() {
    this.#spans = this.#spans.filter(({ lane, endMs }) => lane === "state" || endMs < Infinity);
  }

  #layOut(hasPauses) {
    this.#lanes = {};
    this.#axisTop = 0;
    for (const [name, lane] of Object.entries(LANES)) {
      if (name === "pause" && !hasPauses) continue;
      this.#lanes[name] = { ...lane, top: this.#axisTop };
      this.#axisTop += lane.height + GAP_PX;
    }
    this.#canvas.style.height = `${this.#axisTop + AXIS_PX}px`;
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
    for (const { title, top, height } of Object.values(this.#lanes)) {
      this.#text(title, "--muted", 0, top + height / 2);
      this.#box("--well", LABELS_PX, top, width - LABELS_PX, height);
    }

    const leadMs = this.#clock?.leadMs() ?? 0;
    const nowMs = leadMs + (this.#clock?.capturedMs ?? 0);
    const leftMs = Math.max(0, nowMs - (width - LABELS_PX) / PX_PER_MS);
    const xOf = (timeMs) => LABELS_PX + (timeMs - leftMs) * PX_PER_MS;
    for (let ms = Math.ceil(leftMs / TICK_MS) * TICK_MS; xOf(ms) < width - 32; ms += TICK_MS) {
      this.#box("--edge", xOf(ms), this.#axisTop - 2, 1, AXIS_PX);
      this.#text(clockTime(ms), "--muted", xOf(ms) + 5, this.#axisTop + AXIS_PX / 2);
    }
    for (const [bar, levelDbfs] of this.#levels) {
      const x = xOf(leadMs + bar * BAR_MS);
      if (x >= LABELS_PX) this.#drawLevel(x, levelDbfs);
    }
    for (const span of this.#spans) {
      const left = Math.max(LABELS_PX, xOf(span.startMs));
      const right = xOf(Math.min(span.endMs, nowMs));
      if (right <= left + 1 || !this.#lanes[span.lane]) continue;
      if (span.lane === "pause") this.#drawPause(span, left, right - left - 1, xOf);
      else this.#drawSpan(span, left, right - left - 1);
    }
  }

  #drawLevel(x, levelDbfs) {
    const { top, height } = this.#lanes.level;
    const barHeight = Math.max(1, (1 - levelDbfs / FLOOR_DBFS) ** 1.5 * height);
    this.#box("--voice-0", x, top + (height - barHeight) / 2, 2, barHeight);
  }

  #drawSpan({ lane, name, colour }, left, width) {
    const pen = this.#pen;
    const { top, height } = this.#lanes[lane];
    const isSolid = lane === "speech";
    pen.globalAlpha = isSolid ? 1 : 0.18;
    this.#box(colour, left, top, width, height);
    pen.globalAlpha = 1;
    if (pen.measureText(name).width + 10 <= width) {
      this.#text(name, isSolid ? "--card" : colour, left + 6, top + height / 2 + 0.5);
    }
  }

  /** Most are narrower than their label, which then stands beside them. */
  #drawPause(span, left, width, xOf) {
    const { top, height } = this.#lanes.pause;
    const next = this.#spans.find((one) => one.lane === "pause" && one.startMs > span.startMs);
    const limit = next ? xOf(next.startMs) : this.#canvas.clientWidth;
    const widthOf = (text) => this.#pen.measureText(text).width + 10;
    const labels = [`${span.name} done`, span.name];
    const inside = labels.find((label) => widthOf(label) <= width);
    const beside = labels.find((label) => left + width + widthOf(label) - 5 <= limit);
    this.#drawSpan({ ...span, name: inside ?? "" }, left, width);
    if (inside || !beside) return;
    this.#text(beside, span.colour, left + width + 4, top + height / 2 + 0.5);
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
