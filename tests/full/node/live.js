// Usage: node live.js BASE_URL KEY < AUDIO. Prints the close code and every message, as JSON.
import { buffer } from "node:stream/consumers";
import { DeepgramClient } from "@deepgram/sdk";

const [baseUrl, apiKey] = process.argv.slice(2);
// Without a base URL the SDK would call Deepgram.
if (new URL(baseUrl).hostname !== "127.0.0.1") throw new Error("the server must be on loopback");

const audio = await buffer(process.stdin);
const connection = await new DeepgramClient({ baseUrl, apiKey }).listen.v1.connect({
  model: "nova-3",
  encoding: "linear16",
  sample_rate: 16000,
  punctuate: "true",
  interim_results: "true",
  vad_events: "true",
  utterance_end_ms: 1000,
  keyterm: ["Macaw", "two words"],
});
const messages = [];
connection.on("message", (message) => messages.push(message));
connection.on("close", ({ code }) => console.log(JSON.stringify({ code, messages })));
connection.connect();
await connection.waitForOpen();
connection.sendKeepAlive({ type: "KeepAlive" });
for (let at = 0; at < audio.length; at += 3200) {
  connection.sendMedia(audio.subarray(at, at + 3200));
  await new Promise((resolve) => setTimeout(resolve, 50));
}
connection.sendCloseStream({ type: "CloseStream" });
