"""Deepgram's live dialects, on the session core alone or over a real socket."""

import contextlib
import json
from urllib.parse import urlencode

from starlette.datastructures import QueryParams
from websockets.asyncio.client import connect

from macaw.errors import MacawError
from macaw.protocol.events import Error
from macaw.server.dialects.deepgram.flux import FluxDialect
from macaw.server.dialects.deepgram.query import FluxQuery, LiveQuery
from macaw.server.dialects.deepgram.results import ResultsDialect
from tests.support.clips import pcm16
from tests.support.live import Socket
from tests.support.session import CATALOG, Call

RAW = {"encoding": "linear16", "sample_rate": 16_000}


def params(**query):
    return QueryParams(urlencode(query, doseq=True))


class Stream:
    """Does for a dialect what the connection and the driver do."""

    def __init__(self, engine, flux=False, **query):
        kind, form = (FluxDialect, FluxQuery) if flux else (ResultsDialect, LiveQuery)
        self.dialect = kind(form.parse(params(**{**RAW, **query})), CATALOG.default)
        self.call = Call(engine, **self.dialect.opening_changes)
        self.messages = []

    def send(self, *frames):
        for frame in frames:
            try:
                for command in self.dialect.read(
                    json.dumps(frame) if type(frame) is dict else frame
                ):
                    self.call.do(command)
                    self._write()
            except MacawError as error:
                self.call.events.append(Error(error.code, error.message, recoverable=True))
                self._write()
        return self

    def say(self, audio):
        return self.send(*(pcm16(audio[at : at + 1600]) for at in range(0, len(audio), 1600)))

    def wait(self, seconds):
        self.call.wait(seconds)
        self._write()
        return self

    def close(self):
        self.call.answers_at_once = True
        return self.send({"type": "CloseStream"})

    def of(self, kind):
        return [message for message in self.messages if message["type"] == kind]

    def _write(self):
        while self.call.events:
            self.messages += self.dialect.write(self.call.events.pop(0), 0)
        self.messages += self.dialect.write_silence(self.call.session.silent_until_ms)


@contextlib.asynccontextmanager
async def listen(server, path="/v1/listen", auth="Token key", subprotocols=None, **query):
    url = f"ws://127.0.0.1:{server.port}{path}?{params(**query)}"
    headers = {"Authorization": auth} if auth else {}
    async with connect(url, additional_headers=headers, subprotocols=subprotocols) as connection:
        yield Socket(connection)


def on_loopback(server):
    from deepgram import DeepgramClientEnvironment  # Only the full tests have the SDK.

    http, ws = server.url, server.url.replace("http", "ws")
    return DeepgramClientEnvironment(base=http, production=ws, agent=ws, agent_rest=http)


def best(results):
    return results["channel"]["alternatives"][0]


def final_texts(messages):
    finals = [message for message in messages if message.get("is_final")]
    return [text for final in finals if (text := best(final)["transcript"])]
