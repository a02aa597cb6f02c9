import onnx
import pytest

from macaw.audio.stage import NO_AUDIO
from macaw.errors import UnavailableError
from macaw.models.side import SideModel, SideRequest
from macaw.workers.side_host import SideHost


@pytest.mark.parametrize(
    ("shape", "is_refused"),
    [("B, T, 80", False), ("B, T, F", False), ("B, 80, 800", True), ("B, T", True)],
)
def test_another_kind_of_network_is_refused_before_any_speech(tmp_path, shape, is_refused):
    graph = f"net (float[{shape}] x) => (float[{shape}] y) {{ y = Abs(x) }}"
    path = tmp_path / "speaker.onnx"
    onnx.save(onnx.parser.parse_model(f'<ir_version: 8, opset_import: ["": 13]> {graph}'), path)
    model = SideModel("speaker", str(path), "macaw.speakers.network:embed")
    outcome = SideHost(1).run(SideRequest(NO_AUDIO, model=model, file=path), lambda: False)
    assert isinstance(outcome, UnavailableError) == is_refused
    assert not is_refused or "[batch, frames, 80]" in outcome.message
