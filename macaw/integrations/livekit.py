"""A streaming speech-to-text plugin for LiveKit Agents, with true speech onsets."""

import asyncio
import logging
import time
from collections import deque
from typing import Any
from weakref import WeakSet

from macaw import client
from macaw.client.client import DEFAULT_URL
from macaw.errors import MacawError, UnavailableError, install_command
from macaw.text.languages import parse_language
from macaw.text.options import TEXT_OPTION_NAMES

try:
    from livekit import rtc
    from livekit.agents import (
        DEFAULT_API_CONNECT_OPTIONS,
        NOT_GIVEN,
        APIConnectOptions,
        APIError,
        LanguageCode,
        NotGivenOr,
        stt,
        utils,
    )
    from livekit.agents.types import TimedString
    from livekit.agents.voice.io import AudioOutput

    from macaw.integrations.livekit_playback import Playback, PlaybackTap
except ImportError as error:
    raise ImportError(
        f"the LiveKit plugin needs an extra: run {install_command('livekit')}"
    ) from error

__all__ = ["STT"]

logger = logging.getLogger(__name__)

# LiveKit takes a close for a fault, however long the caller has been silent.
_DEFAULT_SETTINGS = {"word_timestamps": True, "hold_timeout_ms": 86_400_000}
_REFERENCE = "agent"
_UPLOAD_SETTINGS = (
    "model",
    "language",
    "prompt",
    "hot_words",
    "examples",
    "vad_sensitivity",
    *TEXT_OPTION_NAMES,
)


class STT(stt.STT[Any]):
    """`settings` are those of `session.configure`, such as `language` and `hot_words`.

    With `commit_strategy="semantic"`, give the agent session `turn_detection="stt"`.
    """

    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None, **settings: Any) -> None:
        capabilities = stt.STTCapabilities(
            streaming=True,
            interim_results=True,
            aligned_transcript="word",
            diarization=bool(settings.get("diarize")),
        )
        super().__init__(capabilities=capabilities)
        self._client = client.Client(url, api_key)
        self._settings: dict[str, Any] = _DEFAULT_SETTINGS | settings
        self._playbacks: WeakSet[Playback] = WeakSet()

    @property
    def model(self) -> str:
        return str(self._settings.get("model") or "default")

    @property
    def provider(self) -> str:
        return "macaw"

    def stream(
        self,
        *,
        language: NotGivenOr[str] = NOT_GIVEN,
        conn_options: APIConnectOptions = DEFAULT_API_CONNECT_OPTIONS,
    ) -> stt.RecognizeStream:
        self._playbacks.add(playback := Playback())
        return _Stream(self, conn_options, self._client, self._settings_for(language), playback)

    def cancel_echo_of(self, output: AudioOutput) -> AudioOutput:
        """Use the result in place of the agent's output. What it plays is then not transcribed."""
        return PlaybackTap(output, self._playbacks)

    async def _recognize_impl(
        self,
        buffer: utils.AudioBuffer,
        *,
        language: NotGivenOr[str] = NOT_GIVEN,
        conn_options: APIConnectOptions,
    ) -> stt.SpeechEvent:
        settings = self._settings_for(language)
        fields: dict[str, Any] = {name: settings.get(name) for name in _UPLOAD_SETTINGS}
        wav = rtc.combine_audio_frames(buffer).to_wav_bytes()
        try:
            transcript = await asyncio.to_thread(self._client.transcribe, wav, **fields)
        except MacawError as error:
            raise _api_error(error) from error
        data = stt.SpeechData(
            language=LanguageCode(transcript.language),
            text=transcript.text,
            end_time=transcript.duration,
            words=[TimedString(word.word, word.start, word.end) for word in transcript.words],
        )
        return stt.SpeechEvent(stt.SpeechEventType.FINAL_TRANSCRIPT, alternatives=[data])

    def _settings_for(self, language: NotGivenOr[str]) -> dict[str, Any]:
        return self._settings | ({"language": language} if utils.is_given(language) else {})


class _Stream(stt.RecognizeStream):
    def __init__(
        self,
        plugin: STT,
        conn_options: APIConnectOptions,
        server: client.Client,
        settings: dict[str, Any],
        playback: Playback,
    ) -> None:
        super().__init__(stt=plugin, conn_options=conn_options)
        self._server = server
        self._settings = settings
        self._language = parse_language(settings.get("language")) or ""
        self._playback = playback
        self._pushes: deque[tuple[float, bytes]] = deque()
        """When each waiting frame came, and what the agent played meanwhile."""
        self._anchored = False
        self._open_turns: set[int] = set()
        self._paused: stt.SpeechData | None = None
        self._unbilled_s = 0.0

    def push_frame(self, frame: rtc.AudioFrame) -> None:
        # Frames queue up while the socket connects, so the time of sending would anchor late.
        super().push_frame(frame)
        self._pushes.append((time.time(), self._playback.take(frame)))

    async def _run(self) -> None:
        self._anchored = False
        try:
            async with self._server.live(**self._settings) as session:
                sending = asyncio.create_task(self._send(session))
                try:
                    async for event in session:
                        self._translate(event)
                    if not (sending.done() and self._input_ch.closed):
                        raise UnavailableError("the server closed the session")
                finally:
                    sending.cancel()
                    await asyncio.gather(sending, return_exceptions=True)
        except MacawError as error:
            if self._open_turns:
                self._open_turns.clear()
                self._event_ch.send_nowait(stt.SpeechEvent(stt.SpeechEventType.END_OF_SPEECH))
            raise _api_error(error) from error

    async def _send(self, session: client.LiveSession) -> None:
        sent_s, input_format, has_reference = 0.0, None, False
        async for frame in self._input_ch:
            if not isinstance(frame, rtc.AudioFrame):
                await session.commit()
                continue
            pushed_s, played = self._pushes.popleft()
            if input_format != (frame.sample_rate, frame.num_channels):
                rate, channels = input_format = (frame.sample_rate, frame.num_channels)
                await session.configure(input_sample_rate=rate, input_channels=channels)
            if not self._anchored:
                self.start_time, self._anchored = pushed_s - sent_s, True
            if played and not has_reference:
                others = self._settings.get("reference_participants") or ()
                await session.configure(reference_participants=[*others, _REFERENCE])
                has_reference = True
            await session.send(played, _REFERENCE)
            await session.send(frame.data.tobytes())
            sent_s += frame.duration
            self._unbilled_s += frame.duration
        await session.close()

    def _translate(self, event: client.Event) -> None:
        kinds = stt.SpeechEventType
        match event:
            case client.SessionResumed():
                self._anchored = False
            case client.SpeechStarted():
                self._open_turns.add(event.segment_id)
                if len(self._open_turns) == 1:
                    onset_s = self.start_time + event.timestamp_ms / 1000
                    self._emit(kinds.START_OF_SPEECH, speech_start_time=onset_s)
            case client.PartialTranscript():
                data = stt.SpeechData(LanguageCode(self._language), event.text)
                self._emit(kinds.INTERIM_TRANSCRIPT, alternatives=[data])
            case client.TurnPaused():
                self._paused = stt.SpeechData(LanguageCode(self._language), event.text)
                self._emit(kinds.PREFLIGHT_TRANSCRIPT, alternatives=[self._paused])
            case client.TurnResumed() if self._paused:  # An interim withdraws the preflight.
                self._emit(kinds.INTERIM_TRANSCRIPT, alternatives=[self._paused])
            case client.FinalTranscript() if event.segment_id in self._open_turns:
                self._finish_turn(event)
            case client.SpeakerSuppressed():  # LiveKit has no event for it.
                logger.info("the speaker filter drops the audio of %r", event.participant_id)
            case client.Error() if event.segment_id is None:
                raise MacawError(event.message, event.code)
            case client.Error():  # One turn failed, and the stream goes on.
                logger.warning("a turn could not be transcribed: %s", event.message)
                self._emit_error(APIError(event.message, retryable=False), recoverable=True)

    def _finish_turn(self, final: client.FinalTranscript) -> None:
        kinds = stt.SpeechEventType
        if final.text:
            self._language = final.language or self._language
            self._emit(kinds.FINAL_TRANSCRIPT, alternatives=[self._speech_data(final)])
        self._open_turns.remove(final.segment_id)
        # A final may come after the next turn has begun; the speaker has then not stopped.
        if not self._open_turns:
            self._emit(kinds.END_OF_SPEECH, speech_end_time=self.start_time + final.end_ms / 1000)
        usage, self._unbilled_s = stt.RecognitionUsage(self._unbilled_s), 0.0
        self._emit(kinds.RECOGNITION_USAGE, recognition_usage=usage)

    def _speech_data(self, final: client.FinalTranscript) -> stt.SpeechData:
        offset_s = self.start_time_offset
        words = [
            TimedString(
                word.word,
                start_time=offset_s + word.start_ms / 1000,
                end_time=offset_s + word.end_ms / 1000,
                confidence=word.probability,
                start_time_offset=offset_s,
            )
            for word in final.words or ()
        ]
        return stt.SpeechData(
            language=LanguageCode(self._language),
            text=final.text,
            start_time=offset_s + final.start_ms / 1000,
            end_time=offset_s + final.end_ms / 1000,
            confidence=final.confidence,
            speaker_id=final.speaker,
            words=words,
        )

    def _emit(self, kind: stt.SpeechEventType, **fields: Any) -> None:
        self._event_ch.send_nowait(stt.SpeechEvent(kind, **fields))


def _api_error(error: MacawError) -> APIError:
    is_temporary = isinstance(error, UnavailableError) or error.code == "resume_failed"
    return APIError(error.message, retryable=is_temporary)
