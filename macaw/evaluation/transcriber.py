"""Sends a clip to a server to be transcribed: as an upload, or through a live session."""

import asyncio
import json
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

import numpy as np

from macaw.audio import SAMPLE_RATE, Audio, parse_track
from macaw.client import Client, LiveSession
from macaw.errors import EngineError
from macaw.evaluation.clips import Clip
from macaw.evaluation.examples import HeldOutExamples
from macaw.evaluation.sound import ClipAudio, room_noise, wav
from macaw.protocol import events
from macaw.text.spacing import join_texts

QUIET_S = 1
"""Before and after a live clip: a line is open before anyone speaks, and stays open after."""
FRAME_SAMPLES = SAMPLE_RATE // 50
_DAY_MS = 86_400_000
_WARM_UP_BLOCKS = 60

_Arrival = tuple[float, events.Event]
"""An event, after the seconds from the session's first sample to its arrival."""


@dataclass(frozen=True)
class EvalOptions:
    live: bool = False
    language_tag: str | None = None
    """Wins over a clip's own. `auto` has the model detect it."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that uploads and sessions share, such as `hot_words`."""
    translate: bool = False
    split_channels: bool = False
    audio_track: str | None = None
    session_settings: dict[str, Any] = field(default_factory=dict)
    """Any further ones, for `live`."""


@dataclass(frozen=True)
class ClipResult:
    text: str
    language: str | None
    audio_s: float
    elapsed_s: float


@dataclass
class Delays:
    """For each turn that got text."""

    final_s: list[float] = field(default_factory=list)
    """From the end of speech to the final."""
    first_text_s: list[float] = field(default_factory=list)
    """From the onset to the first text."""
    played_s: float = 0.0


class ClipTranscriber:
    """One model on one server."""

    def __init__(
        self,
        client: Client,
        model: str,
        options: EvalOptions,
        warn: Callable[[str, str], None],
        examples: HeldOutExamples | None = None,
    ) -> None:
        """`warn` is told the code and the message of each of the server's warnings."""
        self._examples = examples
        self._client, self._model, self._options, self._warn = client, model, options, warn
        self.on_progress: Callable[[float], object] = lambda done_s: None
        """Is told how many seconds of the present clip are done."""

    def warm_up(self, clip: Clip) -> None:
        """A server loads a model on its first use, which must not count against its speed."""
        blocks = list(islice(self._sound(clip).blocks(0), _WARM_UP_BLOCKS))
        audio = np.concatenate([room_noise(QUIET_S), *blocks])
        start = max(0, int(np.abs(audio).argmax()) - SAMPLE_RATE)
        self._upload(clip, wav(audio[start : start + 3 * SAMPLE_RATE]))

    def transcribe(self, clip: Clip) -> ClipResult:
        """As fast as the server takes it. A session's finals do not depend on the pace."""
        if self._options.live:
            return self._transcribe_live(clip)
        options = self._options
        if clip.duration_s is None:
            with clip.path.open("rb") as file:
                return self._upload(
                    clip,
                    file,
                    split_channels=options.split_channels,
                    audio_track=options.audio_track,
                )
        sound = self._sound(clip)
        return self._upload(clip, sound.as_wav(), split_channels=sound.speaker_count > 1)

    def time_turns(self, clip: Clip, longest_s: float, delays: Delays) -> None:
        """Plays the clip's start at the speed of speech, with partials, and adds to `delays`."""
        frames = (
            block[start : start + FRAME_SAMPLES]
            for block in self._sound(clip).blocks(0)
            for start in range(0, len(block), FRAME_SAMPLES)
        )
        # The frames are decoded beforehand, so that decoding makes none of them late.
        played = list(islice(frames, math.ceil(longest_s * SAMPLE_RATE / FRAME_SAMPLES)))
        arrivals = self._play(clip, played, is_paced=True)
        delays.played_s += sum(map(len, played)) / SAMPLE_RATE + 2 * QUIET_S
        onsets_s: dict[int, float] = {}
        first_texts_s: dict[int, float] = {}
        for at_s, event in arrivals:
            if isinstance(event, events.SpeechStarted):
                onsets_s[event.segment_id] = event.timestamp_ms / 1000
            if isinstance(event, events.PartialTranscript | events.FinalTranscript) and event.text:
                first_s = first_texts_s.setdefault(event.segment_id, at_s)
                if isinstance(event, events.FinalTranscript):
                    onset_s = onsets_s.get(event.segment_id, event.start_ms / 1000)
                    delays.first_text_s.append(first_s - onset_s)
                    delays.final_s.append(at_s - event.end_ms / 1000)

    def _sound(self, clip: Clip) -> ClipAudio:
        return ClipAudio(clip, parse_track(self._options.audio_track), self._options.split_channels)

    def _settings(self, clip: Clip) -> dict[str, Any]:
        language = self._options.language_tag or clip.language_tag
        settings = {"model": self._model, "language": language, **self._options.settings}
        settings = {name: value for name, value in settings.items() if value}
        if self._examples:  # An empty list also turns the server's own examples off.
            settings["examples"] = self._examples.for_reference(clip.reference)
        return settings

    def _upload(self, clip: Clip, file: Any, **fields: Any) -> ClipResult:
        fields |= self._settings(clip)
        started_s = time.monotonic()
        body = self._client.transcribe_as(
            "json",
            file,
            translate=self._options.translate,
            on_warning=lambda warning: self._warn(warning.code, warning.message),
            on_progress=lambda done_s, _: self.on_progress(done_s),
            **fields,
        )
        elapsed_s, reply = time.monotonic() - started_s, json.loads(body)
        language = next((each["code"] for each in reply.get("languages", ())), None)
        return ClipResult(reply["text"], language, reply["usage"]["seconds"], elapsed_s)

    def _transcribe_live(self, clip: Clip) -> ClipResult:
        sound, started_s = self._sound(clip), time.monotonic()
        sample_counts = [0] * sound.speaker_count

        def counted(speaker: int) -> Iterator[Audio]:
            for block in sound.blocks(speaker):
                sample_counts[speaker] += len(block)
                yield block

        finals = [
            event
            for speaker in range(len(sample_counts))
            for _, event in self._play(clip, counted(speaker), is_paced=False)
            if isinstance(event, events.FinalTranscript) and event.text
        ]
        finals.sort(key=lambda final: final.start_ms)
        text = join_texts(final.text for final in finals)
        longest = max(finals, key=lambda final: final.end_ms - final.start_ms, default=None)
        language, audio_s = longest.language if longest else None, max(sample_counts) / SAMPLE_RATE
        return ClipResult(text, language, audio_s, time.monotonic() - started_s)

    def _play(self, clip: Clip, audio: Iterable[Audio], is_paced: bool) -> list[_Arrival]:
        defaults: dict[str, Any] = {
            "input_encoding": "pcm_f32le",
            "enable_partial_transcripts": is_paced,
            "hold_timeout_ms": _DAY_MS,
        }
        settings = defaults | self._settings(clip) | self._options.session_settings
        session = self._client.live(**settings)
        lead, tail = (room_noise(QUIET_S, seed).reshape(-1, FRAME_SAMPLES) for seed in (0, 1))
        try:
            blocks = chain(lead, audio, tail)
            arrivals = asyncio.run(_run_session(session, blocks, is_paced, self.on_progress))
        except ExceptionGroup as group:
            raise group.exceptions[0] from None
        for _, event in arrivals:
            if isinstance(event, events.Error):
                raise EngineError(event.message)
            for warning in getattr(event, "warnings", None) or ():
                self._warn(warning.code, warning.message)
        return arrivals


async def _run_session(
    session: LiveSession,
    audio: Iterable[Audio],
    is_paced: bool,
    on_progress: Callable[[float], object],
) -> list[_Arrival]:
    async def send() -> None:
        sent_s = 0.0
        for block in audio:
            sent_s += len(block) / SAMPLE_RATE
            if is_paced:  # A frame can leave only once its last sample has been spoken.
                await asyncio.sleep(started_s + sent_s - time.monotonic())
            await session.send(block.astype("<f4").tobytes())
            on_progress(sent_s)
        await session.close()

    async with session, asyncio.TaskGroup() as tasks:
        started_s = time.monotonic()
        tasks.create_task(send())
        return [(time.monotonic() - started_s, event) async for event in session]
