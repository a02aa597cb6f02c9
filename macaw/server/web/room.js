// The Room card. Every live session is in a room, so that someone can be invited at any time.

import { addressPart } from "./address.js";
import { getJson } from "./api.js";
import { byId, copy, element } from "./dom.js";
import { hasKey } from "./key.js";
import { showProblem } from "./refusals.js";
import { remember, remembered } from "./storage.js";

const AUDIENCE_SECRET_S = 86_400;

const link = byId("room-link");
let room, isNewHere;

export const wasInvited = () => isNewHere;

export function roomQuery() {
  isNewHere = false;
  return { room, participant_id: byId("name").value.trim() };
}

/** Each has a `name` and a `colour`. */
export function showPeople(people) {
  const items = people.map(({ name, colour }) => {
    const item = element("li", { className: "chip", title: name }, element("bdi", {}, name));
    item.style.color = `var(${colour})`;
    return item;
  });
  byId("people").replaceChildren(...items);
  byId("people-field").hidden = !items.length;
}

export function setUpRoom() {
  const bytes = crypto.getRandomValues(new Uint8Array(12));
  const fresh = [...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  room = addressPart("room") || remembered("room", fresh);
  isNewHere = Boolean(addressPart("room"));
  remember("room", room);
  link.value = linkTo(location.pathname, { room });
  link.addEventListener("focus", () => link.select());
  byId("copy-link").addEventListener("click", ({ target }) =>
    copy(target, link.value, () => link.focus()),
  );
  byId("make-audience-link").addEventListener("click", () => showAudienceLink().catch(showProblem));
  // A link to another room was opened in this same tab.
  addEventListener("hashchange", () => (addressPart("room") ?? room) !== room && location.reload());
}

// In the fragment, which a browser sends to no server.
const linkTo = (path, parts) =>
  new URL(`${path}#${new URLSearchParams(parts)}`, location.origin + location.pathname).href;

/** Its secret can only read this room, so the audience never needs the key. */
async function showAudienceLink() {
  const path = `v1/realtime/client_secrets?${new URLSearchParams({ room, view_only: true })}`;
  const { value: secret } = await getJson(path, {
    json: { expires_after: { seconds: AUDIENCE_SECRET_S } },
  });
  const field = byId("audience-link");
  field.value = linkTo("captions", hasKey() ? { room, secret } : { room });
  byId("audience-hint").textContent = hasKey()
    ? "It shows captions, and can be opened for a day. It cannot speak or change anything."
    : "It shows the room’s captions, in large type.";
  [byId("audience").hidden, byId("make-audience-link").hidden] = [false, true];
  field.onfocus = () => field.select();
  field.focus();
  byId("copy-audience-link").onclick = ({ target }) =>
    copy(target, field.value, () => field.focus());
}
