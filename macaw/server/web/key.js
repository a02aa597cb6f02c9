// The API key: asking for it, keeping it for this tab, and presenting it. It never enters a URL.

import { byId } from "./dom.js";

const STORAGE_NAME = "macaw.key";

let key = withStorage((storage) => storage.getItem(STORAGE_NAME)) ?? "";
let asking = null;

export const hasKey = () => Boolean(key);

export const keyHeaders = () => (key ? { authorization: `Bearer ${key}` } : {});

/** A browser cannot set a socket's headers, so the key travels as a subprotocol. */
export function keySubprotocols() {
  const token = encodeURIComponent(key).replaceAll("(", "%28").replaceAll(")", "%29");
  return key ? ["realtime", `openai-insecure-api-key.${token}`] : [];
}

/** Call after a 401. Rejects if the user closes the dialog instead. */
export function askForKey() {
  asking ??= ask().finally(() => (asking = null));
  return asking;
}

async function ask() {
  const [dialog, field] = [byId("key-dialog"), byId("key")];
  byId("key-problem").textContent = key ? "The server did not accept that key." : "";
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  const given = field.value.trim();
  field.value = "";
  if (!dialog.returnValue) {
    const message = "This server needs an API key. Start speaking or choose a file to enter one.";
    throw Object.assign(new Error(message), { status: 401 });
  }
  // Anything else cannot go in a header. With a stand-in, the server refuses it as a wrong key.
  key = given.replace(/[^ -~]/g, "?");
  withStorage((storage) => storage.setItem(STORAGE_NAME, key));
}

function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // The browser blocks site data, so the key lasts until a reload.
  }
}
