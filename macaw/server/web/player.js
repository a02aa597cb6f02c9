// Plays a job's audio or video, on the transcript's clock, with its subtitles over the picture.

import { byId, element } from "./dom.js";

// Word times are approximate, and a clipped first sound is worse than a little of the last word.
const LEAD_IN_S = 0.05;

const player = byId("player");
/** Where the player's clock starts. A transcript's starts at 0, whatever the file's timestamps. */
let originS = 0;
/** Resolves once the origin is known. */
let loading = new Promise(() => {});
/** A time that was asked for before the media had arrived. */
let wantedS = null;
let ticking;

export const isPlaying = () => !player.paused;

export const pause = () => player.pause();

/** Takes a file, or an address, or nothing. `missing` says why there is nothing to play. */
export function loadMedia(source, missing = "") {
  URL.revokeObjectURL(player.src);
  player.removeAttribute("src");
  player.replaceChildren();
  player.classList.remove("picture");
  showMissing(source ? "" : missing);
  player.hidden = !source;
  // Without its type, a file of markup is never a page of this origin.
  const asBytes = (file) =>
    URL.createObjectURL(file.slice(0, file.size, "application/octet-stream"));
  if (source) player.src = typeof source === "string" ? source : asBytes(source);
  player.load();
  loading = new Promise((resolve) => {
    player.onloadeddata = () => {
      originS = Math.max(player.currentTime, player.seekable.length ? player.seekable.start(0) : 0);
      player.classList.toggle("picture", player.videoHeight > 0);
      seekAsWanted();
      resolve();
    };
  });
}

export function closeMedia() {
  wantedS = null;
  loadMedia(null);
}

export async function seekTo(timeS) {
  wantedS = timeS;
  await loading;
  seekAsWanted();
}

function seekAsWanted() {
  if (wantedS !== null) player.currentTime = originS + Math.max(0, wantedS - LEAD_IN_S);
  wantedS = null;
}

export async function playFrom(timeS) {
  await seekTo(timeS);
  player.play().catch(() => {}); // The player's error event explains a file that cannot play.
}

/** `fetchVtt` is called only if there is a picture to show them over. */
export async function showSubtitles(fetchVtt) {
  const own = loading;
  await own;
  if (!player.videoHeight) return;
  const vtt = await fetchVtt();
  if (own !== loading) return;
  const src = URL.createObjectURL(new Blob([vtt], { type: "text/vtt" }));
  const track = element("track", { kind: "subtitles", label: "Preview", src });
  track.onload = () => {
    URL.revokeObjectURL(src);
    for (const cue of [...track.track.cues]) {
      [cue.endTime, cue.startTime] = [cue.endTime + originS, cue.startTime + originS];
    }
  };
  player.querySelectorAll("track").forEach((old) => (old.track.mode = "disabled"));
  player.replaceChildren(track);
  track.track.mode = "showing";
}

/** `listener` gets the time of the word that is being heard. */
export function onPlayerTime(listener) {
  // A seek may land a hair early.
  const tell = () => listener(player.currentTime - originS + LEAD_IN_S + 0.001);
  // `timeupdate` comes too seldom for short words.
  player.addEventListener("play", () => (ticking ??= setInterval(tell, 50)));
  for (const type of ["pause", "emptied"]) {
    player.addEventListener(type, () => (ticking = clearInterval(ticking)));
  }
  player.addEventListener("seeking", tell);
}

function showMissing(reason) {
  byId("no-media").hidden = !reason;
  byId("no-media-reason").textContent = reason;
}

player.addEventListener("error", () => {
  player.hidden = true;
  showMissing("This browser cannot play the file, or the file has changed since you chose it.");
});
