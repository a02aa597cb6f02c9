// The Live tab: its buttons, and the path from the microphone to the server.

import { Connection } from "./connection.js";
import { byId } from "./dom.js";
import { openMicrophone } from "./microphone.js";
import { clearNotice, showNotice } from "./notice.js";
import { clearProblems, showProblem } from "./refusals.js";
import { roomQuery, setUpRoom, wasInvited } from "./room.js";
import { SessionView } from "./session-view.js";
import { loadChoices, onLiveSettingsChange, readLiveSettings } from "./settings.js";
import { SharedSettings } from "./shared-settings.js";
import { setUpTurnSaving } from "./turn-saving.js";

const FIRST_USE = "A model is downloaded when it is first used, which can take minutes.";
// The button's label, and the status beside it.
const STATUSES = {
  off: ["Start speaking", "The microphone is off."],
  invited: ["Join and speak", "You are invited to a room."],
  starting: ["Starting…", "Waiting for the microphone."],
  connecting: ["Cancel", "Connecting…"],
  listening: ["Stop", "Listening"],
  muted: ["Stop", "Muted. Only silence is sent."],
  waiting: ["Stop", `Waiting for the model. ${FIRST_USE} Nothing that you say is lost.`],
  behind: ["Stop", "The network or the server is falling behind."],
  resuming: ["Stop", "Connection lost. Keep talking while it reconnects…"],
  finishing: ["Stop now", "Finishing the last words…"],
  finishingLate: ["Stop now", `Waiting for the model. ${FIRST_USE}`],
  unreachable: [
    "Give up",
    "The server cannot be reached. Your last words wait here for up to 30 s.",
  ],
};
const BEHIND_BYTES = 300_000;
const REFRESH_MS = 500;

let isStarting = false;
let microphone, connection, view, settings, refreshing;

export function setUpLive() {
  setUpRoom();
  setUpTurnSaving();
  showStatus();
  byId("talk").addEventListener("click", press);
  byId("mute").addEventListener("click", () => {
    microphone.setMuted(!microphone.isMuted());
    showStatus();
  });
  onLiveSettingsChange((changes) => isCapturing() && settings.change(changes));
  // Or the server would hold our place, and our name, for a resume.
  addEventListener("pagehide", () => connection?.end());
}

const isCapturing = () => Boolean(microphone && view);

function status() {
  if (isStarting) return "starting";
  if (!connection) return wasInvited() ? "invited" : "off";
  if (!view) return "connecting";
  if (connection.phase !== "open") return microphone ? "resuming" : "unreachable";
  if (!microphone) return view.isKeptWaiting ? "finishingLate" : "finishing";
  if (microphone.isMuted()) return "muted";
  if (view.isKeptWaiting) return "waiting";
  return connection.unsentBytes > BEHIND_BYTES ? "behind" : "listening";
}

function showStatus() {
  const [label, text] = STATUSES[status()];
  const isMuted = Boolean(microphone?.isMuted());
  showText("talk", label);
  showText("live-status", text);
  showText("mute", isMuted ? "Unmute" : "Mute");
  showText("on-air", isMuted ? "Microphone muted" : "Microphone on");
  byId("talk").classList.toggle("running", Boolean(connection));
  byId("name").disabled = Boolean(connection);
  byId("mute").hidden = byId("on-air").hidden = !isCapturing();
}

/** A screen reader repeats a status whenever it is written. */
function showText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function press() {
  if (isCapturing()) finish();
  else if (connection) connection.end();
  else if (!isStarting) start().catch(onEnd);
}

async function start() {
  clearProblems();
  isStarting = true;
  showStatus();
  await loadChoices();
  microphone = await openMicrophone({ onChunk, onLost });
  connection = new Connection(roomQuery(), { onEvent, onPhase: showStatus, onEnd });
  isStarting = false;
  refreshing = setInterval(showStatus, REFRESH_MS);
  showStatus();
}

function finish() {
  microphone.close();
  microphone = null;
  connection.sendCommand("session.close");
  showStatus();
}

function onChunk(chunk) {
  if (!isCapturing()) return;
  connection.sendFrame(chunk.pcm);
  view.showAudio(chunk);
}

function onLost() {
  showNotice("The microphone was unplugged, or its permission was withdrawn.");
  if (isCapturing()) finish();
  else connection?.end();
}

function onEvent(event) {
  if (event.type === "session.created") return begin(event);
  if (event.type === "error") return settings.takeError(event);
  if (event.type === "session.configured") settings.takeConfig(event.config);
  view.showEvent(event);
}

function begin(created) {
  try {
    settings = new SharedSettings(connection, readLiveSettings(), created);
  } catch (error) {
    return connection.end(error);
  }
  settings.change({ input_sample_rate: microphone.sampleRate, announce_participants: true });
  view = new SessionView(created);
  showStatus();
}

function onEnd(problem) {
  clearInterval(refreshing);
  microphone?.close();
  view?.close();
  microphone = connection = view = settings = null;
  isStarting = false;
  showStatus();
  clearNotice("room");
  if (problem) showProblem(problem);
}
