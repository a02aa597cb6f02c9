// The page's settings as a curl line and as Python. No value can break out of its quotes.

import { formFields, withoutDefaults } from "./fields.js";

const STAND_IN_NAME = "audio.wav";
const INDENT = "    ";
const LINE_CHARS = 80;

/** `server` is `{url, needsKey}`. The key itself never comes here. */
export function curlLine(server, settings, fileName) {
  const format = hasSpeakers(settings) ? { response_format: "verbose_json" } : {};
  const route = `${server.url}/v1/audio/transcriptions`;
  // Inside -F, curl has quoting of its own, and "-" is its standard input.
  const path = pathOf(fileName).replace(/["\\]/g, "\\$&").replace(/^-$/, "./-");
  return [
    `curl ${shellWord(route)}`,
    ...(server.needsKey ? ['-H "Authorization: Bearer $MACAW_API_KEY"'] : []),
    // Not -F, which reads a file for a value that begins with @ or <, and cuts one at ";type=".
    ...formFields({ ...settings, ...format }).map(
      ([name, value]) => `--form-string ${shellWord(`${name}=${value}`)}`,
    ),
    `-F ${shellWord(/^[\w./-]+$/.test(path) ? `file=@${path}` : `file=@"${path}"`)}`,
  ].join(" \\\n  ");
}

export function pythonForFile(server, settings, fileName, givesWordTimes) {
  const { hot_words: keywords, ...rest } = withoutDefaults(settings);
  const fields = {
    ...rest,
    ...(keywords && { keywords }), // Unlike `hot_words`, never split at a comma.
    ...(!givesWordTimes && { timestamp_granularities: ["segment"] }),
  };
  const printing = hasSpeakers(settings)
    ? "for segment in transcript.segments:\n    print(segment.speaker, segment.text.strip())"
    : "print(transcript.text)";
  return `from macaw.client import Client

${clientLine(server)}
transcript = client.transcribe(
    ${literal(pathOf(fileName))},
${keywordLines(fields, INDENT)}
)
${[printing, ...findings(rest).map((name) => `print(transcript.${name})`)].join("\n")}
`;
}

export function pythonForLive(server, settings) {
  const chosen = withoutDefaults(settings);
  const shown = [...(chosen.diarize ? ["speaker"] : []), "text", ...findings(chosen)];
  return `import asyncio
from pathlib import Path

from macaw.client import Client, FinalTranscript

${clientLine(server)}


async def main():
    async with client.live(
${keywordLines(chosen, INDENT.repeat(2))}
    ) as session:
        # Or send 16 kHz PCM16 as it is spoken, in pieces of any size.
        await session.send(Path("${STAND_IN_NAME}").read_bytes())
        await session.close()
        async for event in session:
            if isinstance(event, FinalTranscript):
                print(${shown.map((name) => `event.${name}`).join(", ")})


asyncio.run(main())
`;
}

/** The fields of a result that these settings fill. */
const findings = ({ expect, smart_format }) =>
  [expect && "match", expect?.sentences && "slots", smart_format && "entities"].filter(Boolean);

const hasSpeakers = (settings) =>
  settings.diarize || settings.split_channels || settings.audio_track === "all";

/** Pasted into a terminal, a control character would act whatever its quotes. */
const pathOf = (name) => (name && !/[^\P{Cc}\n]/u.test(name) ? name : STAND_IN_NAME);

const shellWord = (text) =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

const clientLine = ({ url, needsKey }) =>
  `client = Client(${literal(url)})${needsKey ? "  # Reads MACAW_API_KEY." : ""}`;

/** JSON's strings and numbers are Python's too. */
function literal(value) {
  if (Array.isArray(value)) return `[${value.map(literal).join(", ")}]`;
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value)
    .map((pair) => pair.map(literal).join(": "))
    .join(", ")}}`;
}

function keywordLines(values, indent) {
  const line = ([name, value]) => {
    if (!Array.isArray(value)) return `${indent}${name}=${literal(value)},`;
    const items = value.map(literal);
    const short = `${indent}${name}=[${items.join(", ")}],`;
    const long = [`${name}=[`, ...items.map((item) => `${INDENT}${item},`), "],"];
    return short.length <= LINE_CHARS ? short : long.map((part) => indent + part).join("\n");
  };
  return Object.entries(values).map(line).join("\n");
}
