"""With a made-up driver: no test runs on a GPU."""

import ctranslate2
import pytest

from macaw.engine import EngineSetup
from macaw_whisper import WhisperEngine
from macaw_whisper.runtimes import cuda

DRIVER, CUBLAS = "libcuda.so.1", "libcublas.so.12"


@pytest.fixture
def device_given_to_ctranslate2(model_folder, monkeypatch):
    monkeypatch.setattr(cuda.platform, "machine", lambda: "x86_64")

    def load(libraries, gpus, device):
        given = []
        monkeypatch.setattr(cuda, "_loads", libraries.__contains__)
        monkeypatch.setattr(ctranslate2, "get_cuda_device_count", lambda: gpus)
        monkeypatch.setattr(ctranslate2.models, "Whisper", lambda _, on, **__: given.append(on))
        WhisperEngine(EngineSetup(model_folder, {"device": device, "compute_type": "int8"}))
        return given[0]

    return load


def test_a_usable_gpu_is_taken_unless_the_cpu_is_asked_for(device_given_to_ctranslate2):
    for asked, given in (("auto", "cuda"), ("cuda", "cuda"), ("cpu", "cpu")):
        assert device_given_to_ctranslate2({DRIVER, CUBLAS}, 1, asked) == given
    assert WhisperEngine.uses_gpu({})


@pytest.mark.parametrize(
    ("libraries", "gpus", "remedy"),
    [
        ({DRIVER}, 1, "nvidia-cublas-cu12.*LD_LIBRARY_PATH"),
        ({DRIVER, CUBLAS}, 0, "CUDA_VISIBLE_DEVICES"),
        ({CUBLAS}, 0, "NVIDIA driver"),
    ],
)
def test_an_unusable_gpu_means_the_cpu_or_a_remedy(
    device_given_to_ctranslate2, libraries, gpus, remedy
):
    assert device_given_to_ctranslate2(libraries, gpus, "auto") == "cpu"
    with pytest.raises(ValueError, match=remedy):
        WhisperEngine.uses_gpu({})
    with pytest.raises(ValueError, match=remedy):
        device_given_to_ctranslate2(libraries, gpus, "cuda")


@pytest.mark.parametrize("libraries", [{DRIVER, CUBLAS}, set()])
def test_on_arm_the_wheel_is_named_and_not_the_driver(
    device_given_to_ctranslate2, monkeypatch, libraries
):
    monkeypatch.setattr(cuda.platform, "machine", lambda: "aarch64")
    with pytest.raises(ValueError, match="wheels for Arm are built without CUDA"):
        device_given_to_ctranslate2(libraries, 0, "cuda")
    assert device_given_to_ctranslate2({DRIVER, CUBLAS}, 1, "cuda") == "cuda"
