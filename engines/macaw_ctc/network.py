"""The model itself. Importing this module imports torch."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers
from numpy.typing import NDArray

from macaw.engine import SAMPLE_RATE

transformers.logging.set_verbosity_error()


def copy_model(source: str, target: Path) -> None:
    """Loading it first finds a wrong source now, and not when a worker starts."""
    config = transformers.AutoConfig.from_pretrained(source, trust_remote_code=False)
    if not any(name.endswith("ForCTC") for name in config.architectures or ()):
        raise ValueError(f"{source} is not a CTC model: its type is {config.model_type}")
    features, tokenizer, model = _load(source, torch.float32)
    if not hasattr(tokenizer, "word_delimiter_token") or features.sampling_rate != SAMPLE_RATE:
        raise ValueError(f"{source} is not a 16 kHz model with a wav2vec2 letter vocabulary")
    for part in (features, tokenizer, model):
        part.save_pretrained(target)


def _load(source: str, dtype: Any) -> tuple[Any, Any, Any]:
    return (
        transformers.AutoFeatureExtractor.from_pretrained(source, trust_remote_code=False),
        transformers.AutoTokenizer.from_pretrained(source, trust_remote_code=False),
        transformers.AutoModelForCTC.from_pretrained(source, dtype=dtype, trust_remote_code=False),
    )


class Network:
    def __init__(self, folder: Path, device: str, compute_type: str, threads: int) -> None:
        has_gpu = torch.cuda.is_available()
        if device == "cuda" and not has_gpu:
            raise ValueError("device is cuda, but torch finds no CUDA device")
        device = "cuda" if has_gpu and device != "cpu" else "cpu"
        if compute_type == "auto":
            compute_type = "float16" if device == "cuda" else "float32"
        torch.set_num_threads(threads)
        transformers.logging.disable_progress_bar()
        self._features, tokenizer, model = _load(str(folder), getattr(torch, compute_type))
        self._model = model.to(device).eval()
        self.spellings = [_spell(tokenizer, index) for index in range(model.config.vocab_size)]
        self._check_cancelled: Callable[[], None] = lambda: None
        for module in model.modules():
            if isinstance(module, torch.nn.ModuleList):
                for layer in module:
                    layer.register_forward_pre_hook(lambda *_: self._check_cancelled())

    def logprobs(
        self, audio: NDArray[np.float32], check_cancelled: Callable[[], None]
    ) -> NDArray[np.float32]:
        """[frames, tokens]"""
        self._check_cancelled = check_cancelled
        inputs = self._features(audio, sampling_rate=SAMPLE_RATE, return_tensors="pt")
        with torch.inference_mode():
            logits = self._model(**inputs.to(self._model.device, self._model.dtype)).logits[0]
            return np.asarray(logits.float().log_softmax(dim=-1).cpu(), dtype=np.float32)


def _spell(tokenizer: Any, token_id: int) -> str:
    token = str(tokenizer.convert_ids_to_tokens(token_id))
    if token == str(tokenizer.word_delimiter_token):
        return " "
    # Some vocabularies are all capitals, which is no more information and harder to read.
    return "" if token_id in tokenizer.all_special_ids else token.lower()
