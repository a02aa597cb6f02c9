"""One utterance as a live session: chunks go in as they arrive, and one transcript comes out."""

import asyncio
import json
from collections.abc import Iterable

from pydantic import BaseModel, Field
from wyoming import error as wyoming_error
from wyoming import event as wyoming_event
from wyoming.asr import Transcript
from wyoming.audio import AudioChunk, AudioChunkConverter, AudioStop

from macaw.errors import InvalidInputError, MacawError
from macaw.protocol import commands, events
from macaw.server.dialects.wyoming.wire import Wire, fields_of
from macaw.server.live.dialect import Dialect, Message
from macaw.server.live.transport import Disconnected, EndOfInput, Frame, Transport
from macaw.settings import Settings
from macaw.text.expected.grammar import Grammar
from macaw.text.options import TextOptions
from macaw.text.spacing import join_texts
from macaw.text.stages import TextChain
from macaw.text.transcript import Segment
from macaw.text.transcript import Transcript as Heard
from macaw.text.words import estimate_words

# Longer than Home Assistant's own longest pause, so that a hesitant command is heard as a whole.
# It delays nothing: a final is decoded early in any pause, and `audio-stop` ends the turn.
MIN_SILENCE_MS = 1500
STOPPED = "audio_stop"


class TranscribeOptions(BaseModel):
    name: str | None = None
    language: str | None = None
    transcript_names: list[str] | None = None
    transcript_terms: list[str] | None = None


class Format(BaseModel):
    rate: int
    width: int = Field(ge=1, le=4)
    channels: int


class WyomingDialect(Dialect):
    def __init__(
        self, options: TranscribeOptions, audio: Format, settings: Settings, grammar: Grammar | None
    ) -> None:
        self._text_options = TextOptions(
            smart_format=settings.wyoming_smart_format,
            replace=settings.wyoming_replace,
            profanity_filter=settings.wyoming_profanity_filter,
        )
        self.opening_changes = {
            "model": options.name,
            "language": options.language,
            "hot_words": [*(options.transcript_names or ()), *(options.transcript_terms or ())],
            "min_silence_duration_ms": MIN_SILENCE_MS,
            "input_sample_rate": audio.rate,
            "input_channels": audio.channels,
            "expect": grammar,
            **self._text_options.chosen,
        }
        self._finals: list[events.FinalTranscript] = []
        self._failure: events.Error | None = None
        self._speech_has_ended = False

    def read(self, frame: str | bytes) -> Iterable[commands.Command]:
        return (commands.AppendAudio(frame),) if isinstance(frame, bytes) else ()

    def end(self, reason: str) -> Iterable[commands.Command]:
        # The client heard speech, so the engine gets the audio even if VAD heard none.
        commit = () if self._speech_has_ended else (commands.Commit(at_pause=True),)
        return (*commit, commands.Close(reason))

    def write(self, event: events.Event, seq: int) -> Iterable[Message]:
        match event:
            case events.SpeechStarted() | events.SpeechEnded():
                self._speech_has_ended = isinstance(event, events.SpeechEnded)
            case events.FinalTranscript() if event.text:
                self._finals.append(event)
            case events.Error():
                self._failure = self._failure or event
            case events.SessionClosed(reason):
                return (self._answer(reason).event().to_dict(),)
        return ()

    def _answer(self, close_reason: str) -> wyoming_event.Eventable:
        """Part of a command may be another command, so it is the whole text or an error."""
        if self._failure:
            return wyoming_error.Error(self._failure.message, self._failure.code)
        if close_reason != STOPPED:
            cause = f"the session ended before the audio did: {close_reason}"
            return wyoming_error.Error(cause, close_reason)
        text = join_texts(map(self._text_of, self._finals))
        return Transcript(text, language=self._finals[0].language if self._finals else None)

    def _text_of(self, final: events.FinalTranscript) -> str:
        """The protocol has one text, so a match takes its place, under the same text options."""
        if not final.match:
            return final.text
        words = tuple(estimate_words(final.match, [(0, 1)], 0))
        heard = Heard((Segment(0, 1, final.match, words, language=final.language),))
        return TextChain().apply(heard, self._text_options).text


class UtteranceTransport(Transport):
    """The events from a first chunk to `audio-stop`. The TCP connection outlives them."""

    def __init__(self, wire: Wire, first_chunk: wyoming_event.Event) -> None:
        self.format = fields_of(first_chunk, Format)
        self.is_transcribed = False
        self.refusal: MacawError | None = None
        self._wire = wire
        self._first_chunk: wyoming_event.Event | None = first_chunk
        self._has_stopped = False
        self._converter = AudioChunkConverter(width=2)

    async def receive(self) -> Frame | Disconnected:
        if self._has_stopped:  # What follows belongs to the next utterance.
            await asyncio.Future()
        try:
            while not self._has_stopped:
                event, self._first_chunk = self._first_chunk or await self._wire.read(), None
                if AudioChunk.is_type(event.type):
                    return self._pcm16(event)
                self._has_stopped = AudioStop.is_type(event.type)
        except (MacawError, EOFError, OSError) as error:
            self.refusal = error if isinstance(error, MacawError) else None
            return Disconnected(on_purpose=True)
        return EndOfInput(STOPPED)

    async def send(self, text: str) -> None:
        event = wyoming_event.Event.from_dict(json.loads(text))
        await self._wire.write(event)
        self.is_transcribed = Transcript.is_type(event.type)

    def _pcm16(self, event: wyoming_event.Event) -> bytes:
        if fields_of(event, Format) != self.format:
            raise InvalidInputError("the format changed within an utterance", "invalid_audio")
        chunk = AudioChunk(**self.format.model_dump(), audio=event.payload or b"")
        if chunk.width != 2 and len(chunk.audio) % chunk.width:
            raise InvalidInputError("a chunk ends inside a sample", "invalid_audio")
        return self._converter.convert(chunk).audio
