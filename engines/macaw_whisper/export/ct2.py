"""Writes a checkpoint as a CTranslate2 model, without torch or transformers."""

from pathlib import Path
from typing import Any

from ctranslate2.specs import WhisperSpec
from tokenizers import Tokenizer

from macaw_whisper.dimensions import POSITION_S
from macaw_whisper.export.checkpoint import Checkpoint


def export_ctranslate2(checkpoint: Checkpoint, target: Path) -> None:
    """`target` already holds tokenizer.json."""
    spec = WhisperSpec(
        checkpoint.size("encoder_layers"),
        checkpoint.size("encoder_attention_heads"),
        checkpoint.size("decoder_layers"),
        checkpoint.size("decoder_attention_heads"),
    )
    _fill_stack(checkpoint, spec.encoder, "encoder")
    _fill_stack(checkpoint, spec.decoder, "decoder")
    for name in ("conv1", "conv2"):
        convolution = getattr(spec.encoder, name)
        convolution.weight, convolution.bias = checkpoint.linear(f"encoder.{name}")
    embeddings, projection = checkpoint.embeddings_and_projection()
    spec.decoder.embeddings.weight, spec.decoder.projection.weight = embeddings, projection

    ids = Tokenizer.from_file(str(target / "tokenizer.json")).get_vocab()
    tokens = sorted(ids, key=ids.__getitem__)[: len(embeddings)]
    tokens += [f"<|{step * POSITION_S:.2f}|>" for step in range(len(embeddings) - len(tokens))]
    spec.register_vocabulary(tokens)
    spec.config.lang_ids = list(range(ids["<|startoftranscript|>"] + 1, ids["<|translate|>"]))
    spec.config.suppress_ids = checkpoint.token_list("suppress_tokens")
    spec.config.suppress_ids_begin = checkpoint.token_list("begin_suppress_tokens")
    spec.config.alignment_heads = checkpoint.alignment_heads
    spec.validate()
    # Whisper was trained in float16, so this loses nothing and leaves compute_type open.
    spec.optimize(quantization="float16")
    spec.save(str(target))


def _fill_stack(checkpoint: Checkpoint, stack: Any, side: str) -> None:
    def linear(spec: Any, *names: str) -> None:
        spec.weight, spec.bias = checkpoint.linear(*names)

    def norm(spec: Any, name: str) -> None:
        spec.gamma, spec.beta = checkpoint.linear(name)

    stack.position_encodings.encodings = checkpoint.tensor(f"{side}.embed_positions.weight")
    norm(stack.layer_norm, f"{side}.layer_norm")
    for index, layer in enumerate(stack.layer):
        name = f"{side}.layers.{index}"
        own, cross = f"{name}.self_attn", f"{name}.encoder_attn"
        norm(layer.self_attention.layer_norm, f"{own}_layer_norm")
        linear(layer.self_attention.linear[0], f"{own}.q_proj", f"{own}.k_proj", f"{own}.v_proj")
        linear(layer.self_attention.linear[1], f"{own}.out_proj")
        if side == "decoder":
            norm(layer.attention.layer_norm, f"{cross}_layer_norm")
            linear(layer.attention.linear[0], f"{cross}.q_proj")
            linear(layer.attention.linear[1], f"{cross}.k_proj", f"{cross}.v_proj")
            linear(layer.attention.linear[2], f"{cross}.out_proj")
        norm(layer.ffn.layer_norm, f"{name}.final_layer_norm")
        linear(layer.ffn.linear_0, f"{name}.fc1")
        linear(layer.ffn.linear_1, f"{name}.fc2")
