"""With `diarize`, hears who speaks in one participant's turns, and labels their finals.

Speech is embedded piece by piece while it goes on. A final waits for the pieces of its own turn and
is judged by those and earlier ones alone, so neither pace nor load changes a label.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from macaw.audio import Audio
from macaw.audio.stage import NO_AUDIO
from macaw.engine import Result
from macaw.errors import MacawError
from macaw.models.side import SideModel, SideRequest, SideResult
from macaw.protocol.events import Error
from macaw.protocol.labels import MAX_SPEAKERS
from macaw.session.config import SessionConfig
from macaw.session.effects import Abandon, Decode, Effect, Promote, Purpose, Send
from macaw.session.turns.history import SAMPLES_PER_MS
from macaw.session.turns.turn import Turn
from macaw.speakers.cutter import Piece, PieceCutter
from macaw.speakers.tracking import VoiceTracker
from macaw.speakers.voice import PIECE_MS, Sample, cosines
from macaw.speakers.words import voices_of_words
from macaw.text.transcript import Notice, Transcript
from macaw.text.words import Word


@dataclass(eq=False)
class _Embedding:
    piece: Piece
    decode: Decode
    is_asked: bool = False
    is_awaited: bool = False


class SpeakerLabeller:
    def __init__(
        self, model: SideModel, labels: Iterator[str], emit: Callable[[Effect], None]
    ) -> None:
        """`labels` is the session's, so that no two participants' voices share one."""
        self._model, self._labels, self._emit = model, labels, emit
        self._cutter = PieceCutter()
        self._tracker = VoiceTracker(labels)
        self._speech_model = ""
        self._embeddings: list[_Embedding] = []
        self._trial: Decode | None = None
        self._has_tried = self._has_reported = False

    def hear(self, speech: Audio | None, start_ms: int, speech_model: str) -> None:
        """Takes each frame, as None if it is no speech."""
        self._speech_model = speech_model
        self._add(self._cutter.push(speech, start_ms))

    def end_turn(self) -> None:
        self._add(self._cutter.flush())

    def request(self, config: SessionConfig) -> None:
        """Starts on the new pieces. The model is tried at once, and not with the first turn."""
        if config.diarize and not self._has_tried:
            request = SideRequest(NO_AUDIO, model=self._model)
            self._trial, self._has_tried = Decode(config.model, request, Purpose.EARLY_FINAL), True
            self._emit(self._trial)
        elif self._trial and (outcome := self._trial.outcome):
            self._drop_trial()
            if isinstance(outcome, MacawError):
                self._report(outcome)
        for embedding in self._embeddings:
            self._ask(embedding)

    def is_ready(self, turn: Turn) -> bool:
        """For a turn that has ended. From now on its pieces are as urgent as its text."""
        if not turn.config.diarize or not turn.decode or (turn.decode.outcome and not turn.text):
            return True
        if turn.result and not self._of(turn):
            self._speech_model = turn.config.model
            self._add(_piece_without_vad(turn, turn.result))
        for embedding in self._of(turn):
            self._ask(embedding)
            if not embedding.is_awaited:
                embedding.is_awaited = True
                self._emit(Promote(embedding.decode))
        return all(embedding.decode.outcome for embedding in self._of(turn))

    def labelled(self, turn: Turn, transcript: Transcript) -> Transcript:
        """Without a speaker, and with a warning that says why, if the model failed."""
        if not (turn.config.diarize and turn.result and turn.text and turn.ending):
            return transcript
        samples = []
        for embedding in self._of(turn):
            piece, outcome = embedding.piece, embedding.decode.outcome
            if isinstance(outcome, MacawError):
                self._report(outcome)
                warning = Notice("speakers_left_out", outcome.message)
                return replace(transcript, warnings=(*transcript.warnings, warning))
            assert isinstance(outcome, SideResult)
            samples.append(Sample.of(piece.start_ms, piece.end_ms, outcome.numbers[0]))
        by_label = self._tracker.add(samples, turn.config.speaker_count or MAX_SPEAKERS)
        labels, voices = list(by_label), list(by_label.values())
        (segment,) = transcript.segments
        if not (turn.config.word_timestamps and turn.result.words):
            speakers = [labels[index] for index in cosines(samples, voices).argmax(1)]
            return replace(
                transcript, segments=(segment.said_by(_main_speaker(speakers, samples)),)
            )
        speakers = [labels[index] for index in voices_of_words(segment.words, samples, voices)]
        words = tuple(replace(w, speaker=s) for w, s in zip(segment.words, speakers, strict=True))
        segment = replace(segment, words=words, speaker=_main_speaker(speakers, words))
        return replace(transcript, segments=(segment,))

    def forget(self, turn: Turn) -> None:
        """Its final is out."""
        assert turn.ending
        end_ms = turn.ending.extent.end_ms
        self._drop([each for each in self._embeddings if _middle_ms(each.piece) < end_ms])

    def start_afresh(self) -> None:
        self._tracker = VoiceTracker(self._labels)

    def give_up(self) -> None:
        self._drop(self._embeddings)
        self._drop_trial()

    def _report(self, error: MacawError) -> None:
        if not self._has_reported:
            self._has_reported = True
            self._emit(Send(Error(error.code, error.message, True, param=error.param)))

    def _of(self, turn: Turn) -> list[_Embedding]:
        assert turn.ending
        extent = turn.ending.extent
        return [
            e for e in self._embeddings if extent.start_ms <= _middle_ms(e.piece) < extent.end_ms
        ]

    def _add(self, piece: Piece | None) -> None:
        if piece:
            self._drop([each for each in self._embeddings if each.piece.start_ms == piece.start_ms])
            request = SideRequest(piece.audio, model=self._model, spans=((0, len(piece.audio)),))
            decode = Decode(self._speech_model, request, Purpose.EARLY_FINAL)
            self._embeddings.append(_Embedding(piece, decode))

    def _ask(self, embedding: _Embedding) -> None:
        if not embedding.is_asked:
            embedding.is_asked = True
            self._emit(embedding.decode)

    def _drop(self, embeddings: list[_Embedding]) -> None:
        for embedding in embeddings:
            if embedding.is_asked and not (embedding.is_awaited and embedding.decode.outcome):
                self._emit(Abandon(embedding.decode))
        self._embeddings = [each for each in self._embeddings if each not in embeddings]

    def _drop_trial(self) -> None:
        if self._trial:
            self._emit(Abandon(self._trial))
            self._trial = None


def _main_speaker(speakers: list[str], parts: Sequence[Word | Sample]) -> str:
    spoken_s: dict[str, float] = defaultdict(float)
    for speaker, part in zip(speakers, parts, strict=True):
        spoken_s[speaker] += part.end_s - part.start_s
    return max(spoken_s, key=spoken_s.__getitem__)


def _middle_ms(piece: Piece) -> int:
    return (piece.start_ms + piece.end_ms) // 2


def _piece_without_vad(turn: Turn, result: Result) -> Piece:
    """The engine found words where VAD heard next to nothing."""
    assert turn.ending
    assert turn.ending.audio is not None
    extent, audio = turn.ending.extent, turn.ending.audio
    length_ms = extent.end_ms - extent.start_ms
    first_ms = round(1000 * result.words[0].start_s) if result.words else length_ms
    first_ms = max(0, min(first_ms, length_ms - PIECE_MS))
    last_ms = min(first_ms + PIECE_MS, length_ms)
    audio = audio[first_ms * SAMPLES_PER_MS : last_ms * SAMPLES_PER_MS]
    return Piece(extent.start_ms + first_ms, extent.start_ms + last_ms, audio)
