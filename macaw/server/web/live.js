// The Live tab: its one button, and the path from the microphone to the server.

import { Connection } from "./connection.js";
import { byId } from "./dom.js";
import { openMicrophone } from "./microphone.js";
import { clearNotice, showNotice } from "./notice.js";
import { clearRefusals, showRefusal } from "./refusals.js";
import { readRoomSettings, roomQuery, setUpRoom, showRoomSettings, wasInvited } from "./room.js";
import { SessionView } from "./session-view.js";
import { loadChoices, onLiveSettingsChange, readLiveSettings, showSettings } from "./settings.js";

// For each phase, the button's label and the status beside it.
const PHASES = {
  off: ["Start speaking", "The microphone is off."],
  invited: ["Join and speak", "You are invited to a room."],
  opening: ["Starting…", "Waiting for the microphone."],
  connecting: ["Cancel", "Connecting…"],
  listening: ["Stop", "Listening"],
  behind: ["Stop", "The network or the server is falling behind."],
  resuming: ["Stop", "Connection lost. Keep talking while it reconnects…"],
  finishing: ["Stop now", "Finishing the last words…"],
};
const BEHIND_BYTES = 300_000;

let phase, microphone, connection, view, configInForce;
let awaitsOwnSettings = false;

export function setUpLive() {
  const onChange = (changes) => isCapturing() && configure(changes);
  setUpRoom(onChange);
  enter(wasInvited() ? "invited" : "off");
  byId("talk").addEventListener("click", press);
  onLiveSettingsChange(onChange);
  // Or the server would hold our place, and our name, for a resume.
  addEventListener("pagehide", () => connection?.end());
}

const isCapturing = () => ["listening", "behind", "resuming"].includes(phase);
const configure = (changes) => connection.sendCommand("session.configure", changes);

function enter(next) {
  if (next === phase) return;
  phase = next;
  [byId("talk").textContent, byId("live-status").textContent] = PHASES[phase];
  byId("talk").classList.toggle("running", Boolean(connection));
  byId("name").disabled = Boolean(connection);
}

function press() {
  if (isCapturing()) finish();
  else if (connection) connection.end();
  else if (phase !== "opening") start().catch((error) => onEnd(error.message));
}

async function start() {
  clearNotice();
  clearRefusals();
  enter("opening");
  await loadChoices();
  microphone = await openMicrophone({ onChunk, onLost });
  connection = new Connection(roomQuery(), { onEvent, onInterrupted, onEnd });
  enter("connecting");
}

function finish() {
  microphone.close();
  connection.sendCommand("session.close");
  enter("finishing");
}

function onChunk(chunk) {
  if (!isCapturing()) return;
  connection.sendFrame(chunk.pcm);
  view.showAudio(chunk);
  if (phase !== "resuming") enter(connection.unsentBytes > BEHIND_BYTES ? "behind" : "listening");
}

function onLost() {
  showNotice("The microphone was unplugged, or its permission was withdrawn.");
  if (isCapturing()) finish();
  else connection?.end();
}

function onInterrupted() {
  if (isCapturing()) enter("resuming");
}

function onEvent(event) {
  switch (event.type) {
    case "session.created":
      return begin(event);
    case "session.continued":
      view.startAfresh(event.timestamp_ms);
      return isCapturing() && enter("listening");
    case "session.resumed":
      return isCapturing() && enter("listening");
    case "session.configured":
      [configInForce, awaitsOwnSettings] = [event.config, false];
      view.showConfig(event);
      return showConfigInForce();
    case "error":
      showRefusal(event);
      // Going on would replace all that the user has set with the defaults.
      if (awaitsOwnSettings && !("segment_id" in event)) return connection.end(event.message);
      if (event.param === "input_sample_rate") return connection.end(event.message);
      showConfigInForce();
      return showNotice(event.message);
    default:
      return view.showEvent(event);
  }
}

function showConfigInForce() {
  showSettings(configInForce);
  showRoomSettings(configInForce);
}

function begin({ seq, participant_id: ownId, config, state, timestamp_ms: joinedMs }) {
  // A room's events share one sequence. A newcomer takes the room's settings as they are.
  // After a refusal, though, the room may still be the one that we have just left.
  awaitsOwnSettings ||= seq === 1;
  configInForce = config;
  view = new SessionView(ownId, joinedMs, state);
  if (awaitsOwnSettings) configure({ ...readLiveSettings(), ...readRoomSettings() });
  configure({ input_sample_rate: microphone.sampleRate });
  enter("listening");
}

function onEnd(problem) {
  microphone?.close();
  view?.close();
  microphone = connection = view = null;
  enter("off");
  if (problem) showNotice(problem);
}
