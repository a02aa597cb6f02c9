// The server's HTTP routes. Paths are relative, so that a proxy may put the page under a prefix.

import { askForKey, keyHeaders } from "./key.js";

const UNREACHABLE = "The server cannot be reached. Check that it is running, then try again.";

/** Asks for a key until the server accepts one. */
export async function getJson(path) {
  for (;;) {
    const response = await fetch(path, { headers: keyHeaders() }).catch(() => {
      throw new Error(UNREACHABLE);
    });
    if (response.ok) return response.json();
    if (response.status !== 401) throw refusal(response.status, await response.text());
    await askForKey();
  }
}

/** Uploads a form with `stream=true`, and resolves to the `transcript.text.done` event. */
export function transcribe(form, { signal, onUpload, onProgress, onText }) {
  return new Promise((resolve, reject) => {
    // Not fetch, which tells nothing of an upload's progress.
    const request = new XMLHttpRequest();
    let readChars = 0;

    function readLines() {
      if (request.status !== 200) return;
      const unread = request.responseText.slice(readChars);
      const wholeLines = unread.slice(0, unread.lastIndexOf("\n") + 1);
      readChars += wholeLines.length;
      for (const line of wholeLines.split("\n")) {
        const [, kind, json] = line.match(/^(data:|: progress) (\{.*)/) ?? [];
        if (!kind) continue;
        const event = JSON.parse(json);
        if (kind === ": progress") onProgress(event);
        else if (event.error) reject(described(event.error));
        else if (event.type === "transcript.text.delta") onText(event.delta);
        else if (event.type === "transcript.text.done") resolve(event);
      }
    }

    request.upload.onprogress = ({ loaded, total }) => onUpload(loaded / total);
    request.onprogress = readLines;
    request.onloadend = () => {
      readLines();
      const wasRefused = request.status >= 300;
      const lost = new Error("The connection was lost before the file was done. Try it again.");
      reject(wasRefused ? refusal(request.status, request.responseText) : lost);
    };
    signal.throwIfAborted();
    signal.addEventListener("abort", () => request.abort());
    request.open("POST", "v1/audio/transcriptions");
    for (const header of Object.entries(keyHeaders())) request.setRequestHeader(...header);
    request.send(form);
  });
}

const described = ({ message, param }) => Object.assign(new Error(message), { param });

function refusal(status, body) {
  try {
    return described(JSON.parse(body).error);
  } catch {
    return new Error(`The server, or a proxy before it, answered with status ${status}.`);
  }
}
