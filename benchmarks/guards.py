"""What each guard is worth: errors, words from noise and CPU, with that guard turned off.

    python -m benchmarks.guards calls.jsonl noise.jsonl
    python -m benchmarks.guards values.jsonl --pause-ms 1200 --expect digits
    python -m benchmarks.guards calls.jsonl --set compute_type=int8

The clips are cut into turns as in a live session, and the engine runs in this process. A turn is
decoded again only without the guards that fired on it, and keeps the turns before it as they were.
"""

import argparse
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.corpus import Clip, error_rate_percent, read_clips, room_noise
from macaw.audio import SAMPLE_RATE, GainNormalizeStage, StreamingPreprocessor
from macaw.audio.gain import at_target_peak
from macaw.engine import EarlierTurn, EngineSetup, Request, Result, SinglePassEngine
from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.models.engines import find_engine
from macaw.recognition.guards import GUARDS, recognize
from macaw.recognition.match import with_match
from macaw.settings import Settings
from macaw.text.expected.options import parse_expect
from macaw.text.numbers import digits_in
from macaw.text.phrases import hot_word_list
from macaw.vad import PRE_ROLL_MS, SpanFinder, VADConfig

HEADER = (
    "| Clips | Guard off | Turns it fired on | WER % | Clips with text | CPU ms a second |\n"
    + "|---" * 6
    + "|"
)
_SAMPLES_PER_MS = SAMPLE_RATE // 1000
_EARLIER_TURNS = 4


@dataclass(frozen=True)
class Turn:
    request: Request
    result: Result
    cpu_s: float


def decode(engine: SinglePassEngine, request: Request, without: str = "") -> Turn:
    guards, before_s = [guard for guard in GUARDS if guard.name != without], time.process_time()
    result = recognize(engine, request, lambda: None, guards)
    return Turn(request, result, time.process_time() - before_s)


def session(engine: SinglePassEngine, clip: Clip, options: Request, pause_ms: int) -> list[Turn]:
    audio = np.concatenate([room_noise(1), clip.audio, room_noise(2, 1)])
    finder = SpanFinder(VADConfig(min_silence_duration_ms=pause_ms))
    levelled = StreamingPreprocessor([GainNormalizeStage()]).process_samples(audio, SAMPLE_RATE)
    turns, end_ms, request = [], 0, replace(options, language=clip.language)
    for span in finder.feed(levelled) + finder.flush():
        start_ms, end_ms = max(end_ms, span.start_ms - PRE_ROLL_MS), span.audio_end_ms
        piece = at_target_peak(audio[start_ms * _SAMPLES_PER_MS : end_ms * _SAMPLES_PER_MS])
        speech_end_s = (span.end_ms - start_ms) / 1000
        request = replace(request, audio=piece, speech_end_s=speech_end_s, doubtful=span.brief)
        turns.append(decode(engine, request))
        if (result := turns[-1].result).text:
            earlier = (*request.earlier, EarlierTurn(piece, result.text, result.confidence))
            request = replace(request, context=result.text, earlier=earlier[-_EARLIER_TURNS:])
    return turns


def rows(
    engine: SinglePassEngine,
    clips: Sequence[Clip],
    options: Request,
    pause_ms: int,
    names: Sequence[str],
) -> Iterator[str]:
    sessions = [session(engine, clip, options, pause_ms) for clip in clips]
    yield f"none | | {_figures(clips, sessions)}"
    for name in names:
        if count := sum(name in turn.result.trace for turns in sessions for turn in turns):
            without = [
                [decode(engine, t.request, name) if name in t.result.trace else t for t in turns]
                for turns in sessions
            ]
            yield f"`{name}` | {count} | {_figures(clips, without)}"


def _figures(clips: Sequence[Clip], sessions: Sequence[Sequence[Turn]]) -> str:
    """Where an answer is expected, the match is scored in place of the text."""
    scored, texts = [], []
    for clip, turns in zip(clips, sessions, strict=True):
        expect = turns[0].request.expect if turns else ()
        heard = (with_match(t.result, expect).match if expect else t.result.text for t in turns)
        said, text = clip.text, " ".join(filter(None, heard))
        if expect == "digits":
            said, text = (" ".join(f"d{digit}" for digit in digits_in(t)) for t in (said, text))
        scored += [(said, text, clip.language)] if said else []
        texts.append(text)
    error_rate = f"{error_rate_percent(scored):.1f}" if scored else ""
    cpu_s = sum(turn.cpu_s for turns in sessions for turn in turns)
    heard_s = sum(turn.request.duration_s for turns in sessions for turn in turns) or 1
    return f"{error_rate} | {sum(map(bool, texts))} of {len(clips)} | {1000 * cpu_s / heard_s:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.guards", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("manifests", type=Path, nargs="+", help=read_clips.__doc__)
    add("--model", default="whisper-base")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="of `engine_config`")
    add("--pause-ms", type=int, default=300, help="the silence that ends a turn")
    names = [guard.name for guard in GUARDS]
    add("--guards", nargs="+", choices=names, default=names, metavar="NAME", help="default: all")
    add("--prompt", default="")
    add("--hot-words", type=Path, help="a file with a term on each line")
    add("--expect", nargs="+", default=[], help="phrases, or `digits`")
    given, settings = parser.parse_args(), Settings()
    manifest = Catalog(given.model, settings.manifests_dir).default
    config = manifest.engine_config | dict(pair.split("=", 1) for pair in given.set)
    folder = ModelCache(settings.cache_dir).prepare(manifest)
    engine = find_engine(manifest.engine)(EngineSetup(folder, config))
    if not isinstance(engine, SinglePassEngine):
        parser.error(f"the engine {manifest.engine} guards itself")
    options = Request(
        room_noise(1),
        prompt=given.prompt,
        hot_words=hot_word_list(
            given.hot_words.read_text().splitlines() if given.hot_words else ()
        ),
        expect=parse_expect("digits" if given.expect == ["digits"] else given.expect),
    )
    print(HEADER)
    for path in given.manifests:
        for row in rows(engine, read_clips(path), options, given.pause_ms, given.guards):
            print(f"| {path.stem} | {row} |", flush=True)


if __name__ == "__main__":
    main()
