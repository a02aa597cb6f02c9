"""CMU PocketSphinx as a Macaw engine."""

import re
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import fmean

from macaw.engine import EngineSetup, Pass, Request, Result, SinglePassEngine, Word

FRAME_S = 0.01


class SphinxEngine(SinglePassEngine):
    @classmethod
    def uses_gpu(cls, config: Mapping[str, object]) -> bool:
        return False

    @classmethod
    def prepare(cls, source: str, target: Path) -> None:
        from pocketsphinx import get_model_path

        folder = Path(get_model_path()) / source  # An absolute source stands alone.
        if not (folder / "en-us.lm.bin").is_file():
            raise ValueError(f"{source} is not en-us, or a folder laid out like it")
        shutil.copytree(folder, target, dirs_exist_ok=True)

    def __init__(self, setup: EngineSetup) -> None:
        from pocketsphinx import Decoder

        self._decoder = Decoder(
            hmm=str(setup.folder / "en-us"),
            lm=str(setup.folder / "en-us.lm.bin"),
            dict=str(setup.folder / "cmudict-en-us.dict"),
            loglevel="FATAL",
        )

    def decode(self, request: Request, check_cancelled: Callable[[], None]) -> Pass:
        self._decoder.reinit_feat()  # Or the noise estimate of the last request would carry over.
        self._decoder.start_utt()
        self._decoder.process_raw((request.audio * 32767).astype("<i2").tobytes(), full_utt=True)
        self._decoder.end_utt()
        words = tuple(
            Word(
                " " + re.sub(r"\(\d+\)$", "", found.word),  # "the(2)" is a second pronunciation.
                found.start_frame * FRAME_S,
                (found.end_frame + 1) * FRAME_S,
                min(1.0, found.prob),
            )
            for found in self._decoder.seg() or ()
            if not found.word.startswith(("<", "["))  # Silence and noise.
        )
        confidence = fmean(word.probability for word in words) if words else 0.0
        text = "".join(word.text for word in words).strip()
        return Pass(Result(text, "en", confidence=confidence, words=words))
