"""Builds a participant's engine requests, with what their earlier turns held."""

from dataclasses import replace

from macaw.audio import Audio
from macaw.audio.gain import at_target_peak
from macaw.engine import Request, Result
from macaw.models.side_files import side_models
from macaw.session.config import SessionConfig
from macaw.session.environment import Environment
from macaw.session.turns import spelling
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.partials import PartialText
from macaw.session.turns.recent_speech import CONTEXT_CHARS, RecentSpeech, as_earlier
from macaw.session.turns.turn import Extent, Turn
from macaw.text.language_policy import Detection, LanguageTracker


class RequestBuilder:
    def __init__(self, environment: Environment, session_language: LanguageTracker) -> None:
        self._environment = environment
        self._session_language = session_language
        self.turn_model = side_models(environment.settings).get("turn")
        self.start_afresh()

    def start_afresh(self) -> None:
        self._language = LanguageTracker(self._session_language)
        self._recent_speech = RecentSpeech()
        self._recent_settings: object = None
        self._spelling = spelling.Spelling()

    def final(self, audio: Audio, extent: Extent, config: SessionConfig, draft: str) -> Request:
        speech_end_ms = extent.speech_end_ms
        needs_times = (
            speech_end_ms is None or config.smart_format
        )  # For the onset, or the entities.
        needs_times = needs_times and self._environment.gives_word_times(config.model)
        request = self._request(audio, config, config.model)
        if not config.expect and self._spelling.expects_letter(extent.start_ms, extent.end_ms):
            request = replace(request, prompt=f"{request.prompt} {spelling.PROMPT}".lstrip())
        return replace(
            request,
            word_timestamps=config.word_timestamps or needs_times,
            speech_end_s=None
            if speech_end_ms is None
            else (speech_end_ms - extent.start_ms) / 1000,
            doubtful=extent.doubtful,
            earlier=self._recent(config).turns,
            expect=config.expectation,
            draft=draft,
        )

    def partial(
        self, audio: Audio, end_ms: int, text: PartialText, config: SessionConfig
    ) -> tuple[str, Request]:
        """With the name of the model that is to run it."""
        model = self._environment.partial_model(config)
        request = self._request(audio, config, model)
        if context := text.before_window[-CONTEXT_CHARS:].strip():
            request = replace(request, context=context, context_language=None)
        return model, replace(
            request,
            word_timestamps=self._environment.gives_word_times(model)
            and text.wants_word_times(end_ms),
            partial=True,
            prefix=text.prefix,
            draft=text.in_window,
        )

    def remember(self, turn: Turn, request: Request, result: Result) -> None:
        was_cut = turn.ending is not None and turn.ending.reason == "max_duration"
        parts = turn.parts or (as_earlier(request.audio, result),)
        self._recent(turn.config).add(parts, result, was_cut)
        self._spelling.note_turn(result, turn.start_ms, turn.end_ms)
        if not turn.config.language:  # One that was set says nothing of what others speak.
            heard = result.language, result.language_probability, result.confidence
            self._language.note(Detection(*heard, len(request.audio) // SAMPLES_PER_MS))

    def _recent(self, config: SessionConfig) -> RecentSpeech:
        """What another model heard, or heard in another language, would mislead."""
        settings = config.model, config.language, config.languages, config.script
        if settings != self._recent_settings:
            self._recent_settings, self._recent_speech = settings, RecentSpeech()
        return self._recent_speech

    def _request(self, audio: Audio, config: SessionConfig, model: str) -> Request:
        language, languages = config.language, self._environment.languages(config)
        usual = self._language.language_for(len(audio) // SAMPLES_PER_MS)
        if (not languages or usual in languages) and self._environment.speaks(model, usual):
            language = language or usual
        return Request(
            at_target_peak(audio),
            language=language,
            languages=languages,
            script=config.script,
            prompt=config.prompt or "",
            hot_words=config.hot_words,
            examples=config.examples,
            context=self._recent(config).text,
            context_language=self._recent(config).language,
        )
