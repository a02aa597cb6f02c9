"""Builds a participant's engine requests, with the context and language of earlier turns."""

from dataclasses import replace

from macaw.audio import SAMPLE_RATE, Audio
from macaw.audio.filters import at_target_peak
from macaw.engine import Request, Result
from macaw.session.config import SessionConfig
from macaw.session.environment import Environment
from macaw.session.turns.partials import PartialText
from macaw.session.turns.turn import Window

# A word or two sounds like some word of many languages, however sure detection claims to be.
MIN_DETECTION_S = 2.0
MIN_LANGUAGE_PROBABILITY = 0.5
CONTEXT_CHARS = 200


class SessionLanguage:
    """The language last detected in anyone's speech."""

    code: str | None = None


class RequestBuilder:
    def __init__(self, environment: Environment, session_language: SessionLanguage) -> None:
        self._environment = environment
        self._session_language = session_language
        self._language: str | None = None
        self._previous_text = ""

    def final(self, audio: Audio, window: Window, config: SessionConfig) -> Request:
        speech_end_ms = window.speech_end_ms
        needs_onset = speech_end_ms is None and self._environment.gives_word_times(config.model)
        return replace(
            self._request(audio, config, self._previous_text),
            word_timestamps=config.word_timestamps or needs_onset,
            speech_end_s=None
            if speech_end_ms is None
            else (speech_end_ms - window.start_ms) / 1000,
            doubtful=window.doubtful,
        )

    def partial(
        self, audio: Audio, end_ms: int, text: PartialText, config: SessionConfig
    ) -> Request:
        has_times = self._environment.gives_word_times(config.model)
        return replace(
            self._request(audio, config, text.before_window or self._previous_text),
            word_timestamps=has_times and text.wants_word_times(end_ms),
            partial=True,
            prefix=text.prefix,
        )

    def remember(self, request: Request, result: Result) -> None:
        if not result.text:
            return
        self._previous_text = result.text
        if not _is_short(request.audio) and result.language_probability >= MIN_LANGUAGE_PROBABILITY:
            self._language = self._session_language.code = result.language

    def _request(self, audio: Audio, config: SessionConfig, context: str) -> Request:
        language = config.language
        if language is None and _is_short(audio):
            known = self._language or self._session_language.code
            language = known if not config.languages or known in config.languages else None
            language = language if self._environment.speaks(config.model, language) else None
        return Request(
            at_target_peak(audio),
            language=language,
            languages=config.languages,
            prompt=config.prompt or "",
            hot_words=config.hot_words,
            context=context[-CONTEXT_CHARS:].strip(),
        )


def _is_short(audio: Audio) -> bool:
    return len(audio) < MIN_DETECTION_S * SAMPLE_RATE
