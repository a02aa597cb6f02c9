"""The Wyoming port: who may connect, what `describe` gets, and the way to an utterance."""

import asyncio
import contextlib
import ipaddress
import logging
from collections.abc import AsyncIterator
from importlib.metadata import version

from pydantic import BaseModel
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStop
from wyoming.error import Error
from wyoming.event import Event
from wyoming.info import AsrModel, AsrProgram, Attribution, Describe, Info
from wyoming.ping import Ping, Pong

from macaw.errors import ConfigurationError, MacawError
from macaw.models.cache import ModelCache
from macaw.models.engines import find_engine
from macaw.models.manifest import Manifest
from macaw.server.common.access import Grant
from macaw.server.dialects.wyoming.sentences import Sentences
from macaw.server.dialects.wyoming.utterance import (
    TranscribeOptions,
    UtteranceTransport,
    WyomingDialect,
)
from macaw.server.dialects.wyoming.wire import MAX_HEADER_BYTES, Wire, fields_of
from macaw.server.live.registry import JoinRequest, LiveRuntime
from macaw.settings import Settings
from macaw.text.languages import LANGUAGES
from macaw.text.lines import one_line

logger = logging.getLogger(__name__)

# The protocol has no keys, so all its clients share the server as one more key would.
KEY_ID = "wyoming"
# Beyond `max_sessions`, so that a full server can still describe itself and say that it is full.
SPARE_CONNECTIONS = 32


class Service:
    def __init__(self, runtime: LiveRuntime) -> None:
        self._settings, self._sessions = runtime.settings, runtime.sessions
        self._model = runtime.catalog.default
        self._sentences = Sentences(runtime.settings.wyoming_sentences_dir)
        self._tasks: set[asyncio.Task[None]] = set()
        runtime.dialect_reloads["sentences"] = self._reload_sentences

    async def _reload_sentences(self) -> None:
        self._sentences = await asyncio.to_thread(Sentences, self._settings.wyoming_sentences_dir)

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        host, port = self._settings.wyoming_host.strip("[]"), self._settings.wyoming_port
        try:
            server = await asyncio.start_server(self._accept, host, port, limit=MAX_HEADER_BYTES)
        except (OSError, UnicodeError) as error:
            place = f"MACAW_WYOMING_PORT {port} of MACAW_WYOMING_HOST {host!r}"
            cause = getattr(error, "strerror", None) or "no such address"
            raise ConfigurationError(f"cannot listen on {place}: {cause}") from None
        logger.info("Wyoming is listening", extra={"host": host, "port": port})
        if not all(ipaddress.ip_address(s.getsockname()[0]).is_loopback for s in server.sockets):
            logger.warning("Wyoming has no keys: anyone who can reach its port may use it")
        try:
            yield
        finally:
            server.close()
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._tasks) >= self._settings.max_sessions + SPARE_CONNECTIONS:
            writer.close()
            return
        task = asyncio.create_task(self._serve(Wire(reader, writer, self._settings)))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: writer.close())

    async def _serve(self, wire: Wire) -> None:
        with contextlib.suppress(EOFError, OSError):
            try:
                await self._answer_events(wire)
            except MacawError as error:
                logger.info("refusing a Wyoming client", extra={"error": error.code})
                await wire.write(Error(one_line(error.message), error.code).event())
            await wire.hang_up()  # Older releases of Home Assistant notice no error but this.

    async def _answer_events(self, wire: Wire) -> None:
        """Until an utterance fails. The protocol has servers drop the events they do not know."""
        options = TranscribeOptions()
        while True:
            event = await wire.read()
            if Describe.is_type(event.type):
                await wire.write(_describe(self._model, self._settings).event())
            elif Ping.is_type(event.type):
                await wire.write(Pong(fields_of(event, _Echo).text).event())
            elif Transcribe.is_type(event.type):
                options = fields_of(event, TranscribeOptions)
            elif AudioStop.is_type(event.type):  # With no audio before it.
                await wire.write(Transcript("").event())
            elif AudioChunk.is_type(event.type) and not await self._transcribe(
                wire, options, event
            ):
                return

    async def _transcribe(self, wire: Wire, options: TranscribeOptions, first: Event) -> bool:
        transport = UtteranceTransport(wire, first)
        grammar = self._sentences.grammar_for(options.language)
        dialect = WyomingDialect(options, transport.format, self._settings, grammar)
        await self._sessions.serve(transport, dialect, JoinRequest(Grant(KEY_ID)))
        if transport.refusal:
            raise transport.refusal
        return transport.is_transcribed


class _Echo(BaseModel):
    text: str | None = None


def _describe(model: Manifest, settings: Settings) -> Info:
    """Home Assistant knows the service by its name, and offers it for the languages listed."""
    folder = ModelCache(settings.cache_dir).path(model)
    languages = model.capabilities.languages or find_engine(model.engine).languages(folder)
    listed = AsrModel(
        name=model.name,
        attribution=Attribution(model.engine, ""),
        installed=True,
        description=model.name,
        version=None,
        languages=list(languages or LANGUAGES),
    )
    program = AsrProgram(
        name="macaw",
        attribution=Attribution("Macaw", ""),
        installed=True,
        description="Macaw speech-to-text",
        version=version("macaw-stt"),
        models=[listed],
    )
    return Info(asr=[program])
