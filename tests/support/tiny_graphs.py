"""Folders that sherpa-onnx loads as Parakeet and as SenseVoice, and that hear nothing.

Each follows a script, so that tests know what the library must report, and when.
"""

import numpy as np
import onnx
from onnx import numpy_helper, parser

PIECES = ["<unk>", "▁the", "▁c", "at", "ap", "▁sat", ".", "▁", *"acehpst"]
FRAMES_A_TOKEN = 2
TRANSDUCER_METADATA = {
    "vocab_size": len(PIECES),
    "normalize_type": "per_feature",
    "pred_rnn_layers": 1,
    "pred_hidden": 1,
    "subsampling_factor": 8,
    "model_type": "EncDecRNNTBPEModel",
    "version": 2,
    "feat_dim": 128,
    "url": "tdt",
}
# What may follow each piece, with its probability. "cap" wins only as a hot word.
_NEXT = {
    "<blk>": {"▁the": 0.9},
    "▁the": {"▁c": 0.9},
    "▁c": {"at": 0.6, "ap": 0.3},
    "at": {"▁sat": 0.9},
    "ap": {"▁sat": 0.9},
    "▁sat": {".": 0.9},
}
_HEADER = '<ir_version: 8, opset_import: ["" : 17]>'


def write_transducer(folder, metadata=TRANSDUCER_METADATA, suffix=".int8.onnx"):
    """It says "the cat sat.", a token every 160 ms from the start."""
    pieces = [*PIECES, "<blk>"]
    _write_tokens(folder, pieces)
    encoder = """(float[N, 128, T] audio_signal, int64[N] length)
        => (float[N, 1, U] outputs, int64[N] encoded_lengths) {
        mean = ReduceMean <axes = [1]> (audio_signal)
        outputs = MaxPool <kernel_shape = [1], strides = [8]> (mean)
        encoded_lengths = Div(length, eight)
    }"""
    _save(folder / f"encoder{suffix}", encoder, metadata, eight=np.int64(8))
    decoder = """(int32[N, 1] targets, int32[N] target_length, float[1, N, 1] h, float[1, N, 1] c)
        => (float[N, 1, 1] outputs, int32[N] lengths, float[1, N, 1] h2, float[1, N, 1] c2) {
        last = Cast <to = 1> (targets)
        outputs = Unsqueeze(last, axis)
        lengths = Identity(target_length)
        h2 = Identity(h)
        c2 = Identity(c)
    }"""
    _save(folder / f"decoder{suffix}", decoder, axis=np.array([1]))
    table = np.full((len(pieces), len(pieces) + 5), 1e-9, np.float32)
    for row, piece in zip(table, pieces, strict=True):
        for following, probability in _NEXT.get(piece, {}).items():
            row[pieces.index(following)] = probability
        row[len(PIECES)] = 1 - row.sum()
        row[len(pieces) + FRAMES_A_TOKEN] = 1
    joiner = """(float[N, 1, 1] encoder_outputs, float[N, 1, 1] decoder_outputs)
        => (float[N, 1, 1, SIZE] outputs) {
        last = Cast <to = 7> (decoder_outputs)
        outputs = Gather(table, last)
    }""".replace("SIZE", str(table.shape[1]))
    _save(folder / f"joiner{suffix}", joiner, table=np.log(table))
    return folder


def write_sense_voice(folder):
    """It says "你好 the cat" in Chinese, unless it is told another language."""
    languages = ["zh", "en", "yue", "ja", "ko"]
    tags = [f"<|{tag}|>" for tag in (*languages, "NEUTRAL", "Speech", "withitn")]
    pieces = [*PIECES, "你", "好", *tags]
    _write_tokens(folder, pieces)
    said = ["<|NEUTRAL|>", "<|Speech|>", "<|withitn|>", "你", "好", "<unk>", "▁the", "▁c", "at"]
    script = np.zeros((1 + len(languages), 600), int)
    for row, language in zip(script, ["zh", *languages], strict=True):
        row[: 1 + len(said)] = [pieces.index(piece) for piece in (f"<|{language}|>", *said)]
    graph = """(float[N, T, 560] x, int32[N] x_length, int32[N] language, int32[N] text_norm)
        => (float[N, U, SIZE] logits) {
        whole = Gather(table, language)
        frames = Shape <start = 1, end = 2> (x)
        end = Add(frames, four)
        logits = Slice(whole, zero, end, one)
    }""".replace("SIZE", str(len(pieces)))
    metadata = {
        "model_type": "sense_voice_ctc",
        "vocab_size": len(pieces),
        "lfr_window_size": 7,
        "lfr_window_shift": 6,
        "normalize_samples": 0,
        "with_itn": 14,
        "without_itn": 15,
        "neg_mean": ",".join(["0"] * 560),
        "inv_stddev": ",".join(["1"] * 560),
        **{f"lang_{name}": index for index, name in enumerate(["auto", *languages])},
    }
    table = 20 * np.eye(len(pieces), dtype=np.float32)[script]
    numbers = {"zero": np.array([0]), "one": np.array([1]), "four": np.array([4])}
    _save(folder / "model.int8.onnx", graph, metadata, table=table, **numbers)
    return folder


def _write_tokens(folder, pieces):
    folder.mkdir(exist_ok=True)
    lines = (f"{piece} {index}\n" for index, piece in enumerate(pieces))
    (folder / "tokens.txt").write_text("".join(lines), encoding="utf-8")


def _save(path, graph, metadata=None, **constants):
    model = parser.parse_model(f"{_HEADER} tiny {graph}")
    for name, value in constants.items():
        model.graph.initializer.append(numpy_helper.from_array(np.asarray(value), name))
    onnx.helper.set_model_props(model, {key: str(each) for key, each in (metadata or {}).items()})
    onnx.save(model, path)
