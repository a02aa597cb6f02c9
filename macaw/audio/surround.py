"""What the channels of a surround layout are, and a mix that goes by it."""

from typing import TypeAlias

import numpy as np

from macaw.audio.stage import Audio, Stage

Layout: TypeAlias = tuple[str, ...]
"""FFmpeg's name for each channel, or nothing where a file does not say."""

CENTRE = "FC"
LOW_FREQUENCY = "LFE"
# In the order of the bits of a WAV's channel mask.
_WAV_CHANNELS = (
    *("FL", "FR", CENTRE, LOW_FREQUENCY, "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
_USUAL_MASKS = {6: 0x3F, 8: 0x63F}
_AROUND_WEIGHT = 0.25


def layout_of_mask(mask: int) -> Layout:
    return tuple(name for bit, name in enumerate(_WAV_CHANNELS) if mask >> bit & 1)


def usual_layout(channels: int) -> Layout:
    """5.1 for six channels and 7.1 for eight. Other numbers suggest nothing."""
    return layout_of_mask(_USUAL_MASKS.get(channels, 0))


class SurroundMixStage(Stage):
    """Surround to mono, with the centre ahead of the rest. Other audio passes as it is."""

    layout: Layout = ()
    """Of the audio to come. The pipeline of a file sets it."""

    def process(self, audio: Audio, rate: int) -> tuple[Audio, int]:
        layout = self._layout_of(audio)
        if not layout:
            return audio, rate
        weights = [{CENTRE: 1, LOW_FREQUENCY: 0}.get(name, _AROUND_WEIGHT) for name in layout]
        # Left as channels, so that the next stage's average still notices if they cancel.
        return audio * np.array(weights, np.float32) * (len(layout) / sum(weights)), rate

    def _layout_of(self, audio: Audio) -> Layout:
        channels = audio.shape[1] if audio.ndim == 2 else 1
        if channels <= 2:
            return ()
        return self.layout if len(self.layout) == channels else usual_layout(channels)
