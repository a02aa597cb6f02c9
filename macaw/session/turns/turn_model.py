"""Asks the turn model, where the server has one, about a participant's pauses."""

from collections.abc import Callable

from macaw.audio import Audio
from macaw.models.side import SideModel, SideRequest
from macaw.session.effects import Abandon, Decode, Effect, Promote, Purpose
from macaw.session.turns.turn import Extent


class TurnModel:
    def __init__(self, model: SideModel | None, emit: Callable[[Effect], None]) -> None:
        self._model, self._emit = model, emit
        self._early: tuple[Extent, Decode] | None = None

    def ask_early(self, extent: Extent, audio: Audio, speech_model: str) -> None:
        """Beside the early final, so that the answer is there when the pause has lasted."""
        if decode := self._start(audio, speech_model, Purpose.EARLY_FINAL):
            self._early = extent, decode

    def ask(self, extent: Extent, audio: Audio, speech_model: str) -> Decode | None:
        if self._early and self._early[0] == extent:
            decode, self._early = self._early[1], None
            self._emit(Promote(decode))
            return decode
        return self._start(audio, speech_model, Purpose.FINAL)

    def abandon_early(self) -> None:
        if self._early:
            self._emit(Abandon(self._early[1]))
            self._early = None

    def _start(self, audio: Audio, speech_model: str, purpose: Purpose) -> Decode | None:
        if self._model is None:
            return None
        decode = Decode(speech_model, SideRequest(audio, model=self._model), purpose)
        self._emit(decode)
        return decode
