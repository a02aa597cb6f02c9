"""`macaw replay`."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from macaw.cli.output import warn
from macaw.errors import InvalidInputError, require_unix
from macaw.text.lines import one_line

if TYPE_CHECKING:
    from macaw.evaluation.replay import Replay
    from macaw.session.capture import Final

FINALS_DIFFER = 3


def replay(
    capture: Annotated[
        Path, typer.Argument(metavar="FILE", help="A capture, from the folder MACAW_CAPTURE_DIR.")
    ],
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="A model to use in place of the call's own.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Change a session setting, to text or JSON."
        ),
    ] = None,
) -> None:
    """Run a captured session again, and show where its finals differ.

    A line with - is from the capture, and one with + from this run. The exit code is 3 if any
    final differs.

    \b
    Examples:
      macaw replay call.capture
      macaw replay call.capture --model whisper-small
      macaw replay call.capture --set min_silence_duration_ms=800 --set 'hot_words=["Macaw"]'
    """
    require_unix()
    from macaw.evaluation.replay import compare

    changes = dict(map(_setting, settings or ())) | ({"model": model} if model else {})
    done = asyncio.run(_run(capture, changes))
    groups = compare(done.captured, done.replayed)
    for captured, replayed in groups:
        if captured == replayed:
            print(*_lines(" ", captured), sep="\n")
        else:
            print(*_lines("-", captured), *_lines("+", replayed), sep="\n")
    if not done.is_whole:
        warn("it ends before its session did, so later turns are left out", str(capture))
    differing = sum(captured != replayed for captured, replayed in groups)
    print(f"{differing} of {len(groups)} turns differ")
    raise typer.Exit(FINALS_DIFFER if differing else 0)


async def _run(path: Path, changes: dict[str, Any]) -> "Replay":
    from macaw.evaluation.replay import Replay, read_entries
    from macaw.models.catalog import Catalog
    from macaw.server.dialects.wyoming.sentences import Sentences
    from macaw.session.config import refuse_unknown_settings
    from macaw.session.environment import Environment
    from macaw.session.filter_registry import FilterRegistry
    from macaw.settings import load_settings
    from macaw.workers.launch import running_scheduler

    refuse_unknown_settings(changes)
    entries = read_entries(path)
    header = next(entries)
    # Early decodes only save a caller's time, and one worker is all that a replay can keep busy.
    settings = load_settings().model_copy(update={"early_decode": False, "workers": 1})
    known = Catalog(settings.model, settings.manifests_dir)
    name = known.resolve(str(changes.get("model") or header["settings"]["model"])).name
    catalog = Catalog(name, settings.manifests_dir, settings.device)
    environment = Environment(settings, catalog, FilterRegistry(settings.speaker_filters))
    sentences = Sentences(settings.wyoming_sentences_dir)
    async with running_scheduler(settings, catalog) as scheduler:
        run = Replay(environment, scheduler, header, changes, sentences.grammar_for)
        await scheduler.wait_ready()
        await run.run(entries)
    return run


def _setting(text: str) -> tuple[str, Any]:
    name, sign, value = text.partition("=")
    if not sign:
        raise InvalidInputError(f"--set takes NAME=VALUE, not {text[:40]!r}")
    with suppress(ValueError, RecursionError):
        return name.strip(), json.loads(value)
    return name.strip(), value


def _lines(sign: str, finals: list["Final"]) -> Iterator[str]:
    for final in finals:
        who = "/".join(filter(None, (final.participant_id, final.speaker)))
        match = "" if final.match is None else f"  [match: {final.match}]"
        times = f"{final.start_ms / 1000:7.2f} {final.end_ms / 1000:7.2f}"
        yield one_line(f"{sign} {times}  {who}: {final.text}{match}")
