"""`macaw redact`: a copy of a recording in which the secrets cannot be heard."""

import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from macaw.cli import options
from macaw.cli.destinations import Format
from macaw.cli.files import STDIN, open_seekable
from macaw.cli.transcribe import open_transcriber
from macaw.errors import InvalidInputError
from macaw.text.lines import one_line
from macaw.text.words import TAG_PATTERN

MAX_PASSES = 4
# A model may skip a digit, so the pause beside a secret goes too, up to this length.
_MAX_PAUSE_S = 1.0


def redact(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="Audio or video, or - for stdin.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="The .wav or .flac file to write: NAME.redacted.wav if unset.",
        ),
    ] = None,
    redact: options.Redact = None,
    beep: Annotated[bool, typer.Option("--beep", help="Put a tone in place of silence.")] = False,
    margin_ms: Annotated[
        int,
        typer.Option(
            min=0,
            max=5000,
            metavar="MS",
            help="The least audio to silence on each side of a secret.",
        ),
    ] = 200,
    model: options.Model = None,
    language: options.Language = None,
    split_channels: options.SplitChannels = False,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Silence card numbers and other secrets in a copy of a recording.

    The redacted transcript is written beside the copy, as .txt. The copy is transcribed again,
    until no secret is heard in it. Without --redact, the kinds are those of pii.

    \b
    Examples:
      macaw redact call.wav
      macaw redact call.mp3 --redact pci --beep --output safe/call.flac
    """
    from macaw.audio.masking import write_masked_copy

    output = _checked_output(source, output)
    flags = options.TranscribeFlags(
        format=Format.VERBOSE_JSON,
        model=model,
        language=language,
        prompt="",
        hot_words=(),
        sensitivity=options.SensitivityName.HIGH,
        translate=False,
        split_channels=split_channels,
        text=options.gather_text_options(False, False, redact or ["pii"], None, False),
    )
    name, margin_s = one_line(str(source)), margin_ms / 1000
    # The copy gets its name only once it has been checked.
    with (
        open_seekable(source) as file,
        open_transcriber(flags, url, api_key) as transcribe,
        tempfile.TemporaryDirectory(dir=output.parent) as folder,
    ):
        transcript, copy = json.loads(transcribe(file, name)), Path(folder, output.name)
        spans_s = _secret_spans_s(transcript, margin_s)
        for _ in range(MAX_PASSES):
            file.seek(0)
            write_masked_copy(file, copy, spans_s, beep)
            if not spans_s:
                break
            with copy.open("rb") as written:
                left_s = _secret_spans_s(
                    json.loads(transcribe(written, f"{name}, checking")), margin_s
                )
            if not left_s:
                break
            spans_s += left_s
        else:
            message = f"secrets are still heard after {MAX_PASSES} passes: raise --margin-ms"
            raise InvalidInputError(f"{name}: {message}")
        copy.replace(output)
    lines = [
        ": ".join(filter(None, (each.get("speaker"), each["text"].strip())))
        for each in transcript["segments"]
    ]
    output.with_suffix(".txt").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    print(f"{name}: masked {len(spans_s)} spans in {one_line(str(output))}", file=sys.stderr)


def _checked_output(source: Path, output: Path | None) -> Path:
    output = output or source.with_name(
        f"{'stdin' if source == STDIN else source.stem}.redacted.wav"
    )
    if output.suffix.lower() not in (".wav", ".flac") or output.is_dir():
        raise InvalidInputError(f"--output {output}: name a file that ends in .wav or .flac")
    if source.resolve() in (output.resolve(), output.with_suffix(".txt").resolve()):
        raise InvalidInputError(f"--output would overwrite the input {source}")
    output.parent.mkdir(parents=True, exist_ok=True)
    return output


def _secret_spans_s(transcript: dict[str, Any], margin_s: float) -> list[tuple[float, float]]:
    if "words" not in transcript:
        raise InvalidInputError("this model gives no word times: choose another with --model")
    words = transcript["words"]
    ends_s = [0.0, *(word["end"] for word in words)]
    starts_s = [*(word["start"] for word in words[1:]), transcript["duration"]]
    return [
        (
            min(word["start"] - margin_s, max(before_s, word["start"] - _MAX_PAUSE_S)),
            max(word["end"] + margin_s, min(after_s, word["end"] + _MAX_PAUSE_S)),
        )
        for before_s, word, after_s in zip(ends_s, words, starts_s, strict=False)
        if re.search(TAG_PATTERN, word["word"])
    ]
