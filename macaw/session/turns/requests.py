"""Builds a participant's engine requests, with what their earlier turns held."""

from dataclasses import replace

from macaw.audio import SAMPLE_RATE, Audio
from macaw.audio.gain import at_target_peak
from macaw.engine import Request, Result
from macaw.models.side_files import side_models
from macaw.session.config import SessionConfig
from macaw.session.environment import Environment
from macaw.session.turns.earlier import CONTEXT_CHARS, EarlierSpeech, as_earlier
from macaw.session.turns.partials import PartialText
from macaw.session.turns.turn import Turn, Window

# A word or two sounds like some word of many languages, however sure detection claims to be.
MIN_DETECTION_S = 2.0
MIN_LANGUAGE_PROBABILITY = 0.5


class SessionLanguage:
    """The language last detected in anyone's speech."""

    code: str | None = None


class RequestBuilder:
    def __init__(self, environment: Environment, session_language: SessionLanguage) -> None:
        self._environment = environment
        self._session_language = session_language
        self.turn_model = side_models(environment.settings).get("turn")
        self.start_afresh()

    def start_afresh(self) -> None:
        self._language: str | None = None
        self._earlier = EarlierSpeech()

    def final(self, audio: Audio, window: Window, config: SessionConfig, draft: str) -> Request:
        speech_end_ms = window.speech_end_ms
        needs_onset = speech_end_ms is None and self._environment.gives_word_times(config.model)
        return replace(
            self._request(audio, config, config.model),
            word_timestamps=config.word_timestamps or needs_onset,
            speech_end_s=None
            if speech_end_ms is None
            else (speech_end_ms - window.start_ms) / 1000,
            doubtful=window.doubtful,
            earlier=self._earlier.turns(config),
            expect=config.expect or (),
            draft=draft,
        )

    def partial(
        self, audio: Audio, end_ms: int, text: PartialText, config: SessionConfig
    ) -> tuple[str, Request]:
        """With the name of the model that is to run it."""
        model = self._environment.partial_model(config)
        request = self._request(audio, config, model)
        return model, replace(
            request,
            context=text.before_window[-CONTEXT_CHARS:].strip() or request.context,
            word_timestamps=self._environment.gives_word_times(model)
            and text.wants_word_times(end_ms),
            partial=True,
            prefix=text.prefix,
            draft=text.in_window,
        )

    def remember(self, turn: Turn, request: Request, result: Result) -> None:
        if not result.text:
            return
        was_cut = turn.ending is not None and turn.ending.reason == "max_duration"
        parts = turn.parts or (as_earlier(request.audio, result),)
        self._earlier.add(parts, result, turn.config, was_cut)
        if not _is_short(request.audio) and result.language_probability >= MIN_LANGUAGE_PROBABILITY:
            self._language = self._session_language.code = result.language

    def _request(self, audio: Audio, config: SessionConfig, model: str) -> Request:
        language, languages = config.language, self._environment.languages(config)
        if language is None and _is_short(audio):
            known = self._language or self._session_language.code
            language = known if not languages or known in languages else None
            language = language if self._environment.speaks(model, language) else None
        return Request(
            at_target_peak(audio),
            language=language,
            languages=languages,
            script=config.script,
            prompt=config.prompt or "",
            hot_words=config.hot_words,
            context=self._earlier.text(config),
        )


def _is_short(audio: Audio) -> bool:
    return len(audio) < MIN_DETECTION_S * SAMPLE_RATE
