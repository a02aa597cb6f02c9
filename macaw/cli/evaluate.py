"""`macaw eval`: which model is best on the user's own audio."""

import json
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from macaw.cli import options
from macaw.cli.assignments import gather_settings
from macaw.cli.expected import gather_expected
from macaw.cli.output import aligned
from macaw.errors import InvalidInputError, require_modules, require_unix
from macaw.text.languages import parse_languages
from macaw.text.lines import one_line

if TYPE_CHECKING:
    from macaw.evaluation.comparison import Comparison

SHOWN_MISSED_WORDS = 10
MAX_SAVED_HOT_WORDS = 1000
_OWN_SETTINGS = ("model", "input_", "channel_participants", "examples")


class ResultFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def evaluate(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH", help="A folder of recordings and transcripts, or a list of them."
        ),
    ],
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A model to measure. Repeat it to compare several."),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Send the clips as live calls, and measure latency.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Write a page with each clip's errors marked."),
    ] = None,
    save_hot_words: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Save the missed words, for --hot-words-file."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a list with an object for each model.")
    ] = False,
    format: Annotated[
        ResultFormat | None,
        typer.Option(
            "--format", "-f", case_sensitive=False, help="By default the name in --output decides."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PATH", help="A file for the result.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, metavar="NUMBER", help="Use only this many clips, evenly spread."),
    ] = None,
    latency_seconds: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="NUMBER",
            help="How many seconds --live plays at real speed, to measure latency.",
        ),
    ] = 60,
    language: Annotated[
        str | None,
        typer.Option(
            "--language",
            "-l",
            metavar="CODE",
            help="The language, such as en. By default the list gives it, or it is detected.",
        ),
    ] = None,
    languages: options.Languages = None,
    hot_words: options.HotWords = None,
    hot_words_file: options.HotWordsFile = None,
    examples: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Compare with and without the sentences in this file, or in the clips' PATH.",
        ),
    ] = None,
    prompt: options.Prompt = "",
    expect: options.Expect = None,
    sensitivity: options.Sensitivity = options.SensitivityName.NORMAL,
    translate: options.Translate = False,
    split_channels: options.SplitChannels = False,
    audio_track: options.AudioTrack = None,
    assignments: options.SessionSettings = None,
    url: options.Url = None,
    api_key: options.ApiKey = None,
) -> None:
    """Find which model is best on your own audio.

    For each model it gives the word error rate (WER), speed and memory, and it tells whether a
    difference is more than noise. Case, punctuation and the grouping of digits are no errors.
    Without --url the models run here, and no server is needed.

    \b
    PATH is one of:
      a folder, where call.wav has its words in call.txt, call.srt or call.vtt
      a CSV, TSV or JSON Lines list, with the columns audio and text
      a list from Common Voice or NeMo, as it is

    \b
    Examples:
      macaw eval calls/ --model whisper-tiny --model whisper-base
      macaw eval calls/ --live --report report.html --save-hot-words missed.txt
      macaw eval calls/ --live --set commit_strategy=semantic
      macaw eval calls/ --examples last-month.txt
      macaw eval test.tsv --limit 200 --json --url localhost:8000
    """
    if not url:
        require_unix()
    require_modules("eval", "eval", "jiwer", "text_to_num", "whisper_normalizer")
    from macaw.audio import parse_track
    from macaw.cli.eval_runner import EvalRunner
    from macaw.client import Client
    from macaw.evaluation.transcriber import EvalOptions

    if live and translate:
        raise InvalidInputError("a live session cannot translate: drop --live or --translate")
    settings = gather_settings(assignments)
    if settings and not live:
        raise InvalidInputError("--set changes a live session: add --live")
    if name := next((each for each in settings if each.startswith(_OWN_SETTINGS)), None):
        raise InvalidInputError(f"--set cannot change {name}, which eval sets for each run")
    parse_languages([language or "", *options.gather_languages(languages)])
    parse_track(audio_track)
    shared = {
        "languages": options.gather_languages(languages),
        "prompt": one_line(prompt),
        "hot_words": options.gather_hot_words(hot_words, hot_words_file, language),
        "expect": gather_expected(expect),
        "vad_sensitivity": sensitivity.value,
    }
    chosen = EvalOptions(live, language, shared, translate, split_channels, audio_track, settings)
    output = None if output == Path("-") else output
    inputs = [path, *(hot_words_file or ()), examples or path]
    _check_targets([report, save_hot_words, output], inputs)
    runner = EvalRunner(chosen, Client(url, api_key) if url else None, latency_seconds)
    comparison = runner.compare(path, options.split_each(model, "--model", ","), limit, examples)
    if not comparison:
        raise InvalidInputError(f"{path}: no clip could be heard")
    is_named_json = output is not None and output.suffix.lower() == ".json"
    as_json |= format is ResultFormat.JSON if format else is_named_json
    if as_json:
        models = list(map(comparison.as_json, comparison.results))
        result = json.dumps(models, ensure_ascii=False, indent=2) + "\n"
    else:
        result = _text(comparison)
    if output:
        _save(output, result)
    else:
        sys.stdout.write(result)
        sys.stdout.flush()
    if report:
        from macaw.evaluation.report import page

        _save(report, page(comparison, one_line(path.resolve().name)))
    if save_hot_words:
        _save_hot_words(save_hot_words, comparison)
    if runner.has_failures:
        raise typer.Exit(1)


def _check_targets(targets: list[Path | None], inputs: list[Path]) -> None:
    """Checks the files to be written before the run, which may take an hour."""
    from macaw.evaluation.clips import is_part_of_a_pair

    taken = {path.resolve() for path in inputs}
    for target in filter(None, targets):
        if target.is_dir():
            raise InvalidInputError(f"{target}: is a folder; name a file")
        if target.resolve() in taken or is_part_of_a_pair(target):
            raise InvalidInputError(f"{target}: is an input or another result; name another file")
        taken.add(target.resolve())
        target.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise InvalidInputError(f"{target}: cannot be written: Permission denied")


def _text(comparison: "Comparison") -> str:
    from macaw.evaluation import summary

    lines = [summary.headline(comparison), "", *aligned(summary.figures(comparison)), ""]
    lines += summary.notes(comparison)
    if comparison.best.missed:
        lines += ["", f"Most often missed by {comparison.best.run.name}:", ""]
        lines += aligned(summary.most_missed(comparison, SHOWN_MISSED_WORDS))
    return "".join(one_line(line) + "\n" for line in lines)


def _save_hot_words(path: Path, comparison: "Comparison") -> None:
    """This run's hot words stay in the list: a word that they mended no longer counts as missed."""
    missed = [each.word for each in comparison.best.missed if each.suits_hot_words]
    words = dict.fromkeys(
        [*comparison.options.settings["hot_words"], *missed[:MAX_SAVED_HOT_WORDS]]
    )
    if not words:
        print(one_line(f"{path}: not written, as no word was missed often"), file=sys.stderr)
        return
    quoted = (word if word.isalpha() else '"' + word.replace('"', '""') + '"' for word in words)
    _save(path, "".join(f"{word}\n" for word in quoted))


def _save(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", errors="replace")
    print(one_line(f"{path}: written"), file=sys.stderr)
