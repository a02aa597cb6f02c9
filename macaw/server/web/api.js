// The server's HTTP routes. Paths are relative, so that a proxy may put the page under a prefix.

import { askForKey, keyHeaders } from "./key.js";

const UNREACHABLE = "The server cannot be reached. Check that it is running, then try again.";

/** Asks for a key until the server accepts one. A refusal is thrown, with its `status`. */
export async function request(path, { json, headers, ...options } = {}) {
  const type = json && { "content-type": "application/json" };
  for (;;) {
    const response = await fetch(path, {
      ...(json && { method: "POST", body: JSON.stringify(json) }),
      ...options,
      headers: { ...keyHeaders(), ...type, ...headers },
    }).catch(() => {
      throw new Error(UNREACHABLE);
    });
    if (response.ok) return response;
    if (response.status !== 401) throw refusal(response.status, await response.text());
    await askForKey();
  }
}

export const getJson = async (path, options) => (await request(path, options)).json();

export const jobPath = (id, rest = "") => `v1/jobs/${encodeURIComponent(id)}${rest}`;

/** Sends the fields and then the file as a form, and resolves to the JSON of the answer. */
export async function upload(path, fields, file, { signal, onProgress }) {
  await checkReadable(file);
  const form = new FormData();
  for (const field of [...fields, ["file", file]]) form.append(...field);
  signal.throwIfAborted();
  // Not fetch, which tells nothing of an upload's progress.
  const exchange = new XMLHttpRequest();
  exchange.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
  signal.addEventListener("abort", () => exchange.abort());
  exchange.open("POST", path);
  for (const header of Object.entries(keyHeaders())) exchange.setRequestHeader(...header);
  await new Promise((resolve) => {
    exchange.onloadend = resolve;
    exchange.send(form);
  });
  signal.throwIfAborted();
  if (exchange.status >= 300) throw refusal(exchange.status, exchange.responseText);
  if (exchange.status) return JSON.parse(exchange.responseText);
  await checkReadable(file);
  throw new Error("The connection was lost before the server had the file.");
}

/** A browser refuses to read a file that has changed since it was chosen, and blames the network. */
export async function checkReadable(file) {
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      const message = "This file has changed or moved since you chose it, or it is a folder.";
      throw Object.assign(new Error(`${message} Choose it again.`), { code: "unreadable_file" });
    });
}

function refusal(status, body) {
  try {
    const { message, param, code } = JSON.parse(body).error;
    return Object.assign(new Error(message), { param, code, status });
  } catch {
    const message = `The server, or a proxy before it, answered with status ${status}.`;
    return Object.assign(new Error(message), { status });
  }
}
