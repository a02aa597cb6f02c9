// A socket that views a room, opened again for as long as the page is.

const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 8000;
const RECONNECTING = "The connection was lost. Reconnecting…";
const NOT_ACCEPTED = "The server does not accept this link. It may have expired.";
const EXPIRED = "This link has expired. Ask for a new one.";
const TEMPORARY_CODES = ["too_many_viewers", "shutting_down"];

/** `onProblem(text)` is called whenever the socket has closed. */
export function view({ room, secret }, { onEvent, onProblem }) {
  let lastSeq = null;
  let retryMs = FIRST_RETRY_MS;

  function open() {
    const url = new URL("v1/realtime", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    url.search = new URLSearchParams({
      protocol: "native",
      view_only: true,
      room: room ?? "",
      ...(lastSeq !== null && { resume_token: "viewer", last_seq: lastSeq }),
    });
    // A browser cannot set a socket's headers, so the secret travels as a subprotocol.
    const token = secret?.replace(/[^\w.-]/g, "_");
    const socket = new WebSocket(url, token ? ["realtime", `openai-insecure-api-key.${token}`] : []);
    let problem;
    let isLasting = false;
    socket.onopen = () => (problem = RECONNECTING);
    socket.onmessage = ({ data }) => {
      const event = JSON.parse(data);
      if (event.type === "error") {
        [problem, isLasting] = [`${event.message}.`, !TEMPORARY_CODES.includes(event.code)];
      } else if (event.reason === "secret_expired") {
        [problem, isLasting] = [EXPIRED, true];
      } else {
        [lastSeq, retryMs] = [event.seq, FIRST_RETRY_MS];
        onEvent(event);
      }
    };
    socket.onclose = async () => {
      // A browser does not tell why a handshake failed.
      onProblem(problem ?? ((await isServerUp()) ? NOT_ACCEPTED : RECONNECTING));
      if (isLasting) return;
      // At random, or a whole audience would come back in the same instant.
      setTimeout(open, retryMs * (0.5 + Math.random()));
      retryMs = Math.min(2 * retryMs, MAX_RETRY_MS);
    };
  }

  open();
}

const isServerUp = () =>
  fetch("health", { cache: "no-store", signal: AbortSignal.timeout(MAX_RETRY_MS) }).then(
    ({ ok }) => ok,
    () => false,
  );
