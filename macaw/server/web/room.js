// The Room card. Every live session is in a room, so that someone can be invited at any time.

import { byId, copy } from "./dom.js";

const link = byId("room-link");
const lock = byId("speaker-lock");
let room;

export const roomQuery = () => ({ room, participant_id: byId("name").value.trim() });

export const wasInvited = () => Boolean(roomInAddress());

/** Unlike the API, the page transcribes everyone unless the lock is chosen. */
export const readRoomSettings = () => ({
  multi_speaker_filter: { name: lock.checked ? "first_speaker_wins" : "pass_through" },
});

export function showRoomSettings(config) {
  lock.checked = config.multi_speaker_filter.name !== "pass_through";
}

export function setUpRoom(onSettingsChange) {
  lock.addEventListener("change", () => onSettingsChange(readRoomSettings()));
  chooseRoom();
  addEventListener("hashchange", () => location.reload()); // A link was opened in this same tab.
  link.addEventListener("focus", () => link.select());
  byId("copy-link").addEventListener("click", copyLink);
}

// In the fragment, which a browser sends to no server.
const roomInAddress = () => new URLSearchParams(location.hash.slice(1)).get("room");

function chooseRoom() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  room = roomInAddress() || [...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  link.value = `${location.origin}${location.pathname}#${new URLSearchParams({ room })}`;
}

function copyLink({ target: button }) {
  history.replaceState(null, "", link.value); // So that a reload stays in the room.
  copy(button, link.value, () => link.focus());
}
