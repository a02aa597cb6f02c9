"""Side models: small ONNX networks that give numbers for audio, such as a voice's embedding.

One has no workers of its own. A `SideRequest` is submitted for a speech model like any request,
and the worker that gets it loads the side model on first use. So it adds no process, and its
work is ranked with all other work.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from macaw.engine import Request, Result
from macaw.errors import UnavailableError

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

Numbers = NDArray[np.float32]


@dataclass(frozen=True)
class SideModel:
    name: str
    """For `macaw pull`. The setting `MACAW_<NAME>_MODEL` gives its source."""
    source: str
    """The absolute path of an ONNX file, or a hub's `OWNER/NAME[/FILE][@REVISION]`."""
    network: str
    """The `Network` that runs it, as `module:function`. Only workers import it."""
    option: str | None = None
    """The option that asks for it."""

    def unavailable(self, cause: str) -> UnavailableError:
        setting = f"MACAW_{self.name.upper()}_MODEL"
        return UnavailableError(
            f"{cause}; {setting} names the model, as an ONNX file or a hub name",
            "model_unavailable",
            self.option,
        )


@dataclass(frozen=True, eq=False)
class SideRequest:
    audio: Numbers
    model: SideModel
    spans: tuple[tuple[int, int], ...] = ()
    """The pieces of `audio` that each get a row of numbers, in samples."""
    file: Path | None = None
    """Filled in by the pool: where the model lies on the worker's machine."""


@dataclass(frozen=True, eq=False, repr=False)  # The numbers may identify a person.
class SideResult:
    numbers: Numbers


Operation = Request | SideRequest
"""What a worker can be asked to do."""
Answer = Result | SideResult
Network = Callable[["InferenceSession", SideRequest, Callable[[], bool]], Numbers]
"""Takes the loaded file, a request, and whether that is cancelled. It keeps no state."""
