"""Runs `macaw eval`: each model transcribes each clip. Progress and failures go to stderr."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path

from tqdm import tqdm

from macaw.cli.options import gather_examples
from macaw.cli.output import is_about_the_file, report, warn
from macaw.cli.own_server import own_server
from macaw.client import Client
from macaw.errors import InvalidInputError, MacawError, UnknownModelError
from macaw.evaluation.clips import AUDIO_SUFFIXES, Clip, clips_in_folder, lone_clip
from macaw.evaluation.comparison import Comparison, ModelRun
from macaw.evaluation.examples import HeldOutExamples
from macaw.evaluation.lists import clips_in_list
from macaw.evaluation.transcriber import ClipTranscriber, Delays, EvalOptions
from macaw.models.catalog import Catalog
from macaw.settings import load_settings
from macaw.text.lines import one_line

_FOR_EVERY_MODEL = ("unreachable", "missing_api_key", "invalid_api_key")
_LONG_CLIP_S = 60
_CLIPS_BAR = (
    "{desc}: {percentage:3.0f}%|{bar}| {n} of {total} clips [{elapsed}<{remaining}{postfix}]"
)
_PACED_BAR = "{desc}: timing turns at real speed |{bar}| [{elapsed}]"


class EvalRunner:
    def __init__(self, options: EvalOptions, client: Client | None, paced_s: float) -> None:
        """Without a client, each model gets a server of its own."""
        self._options, self._client, self._paced_s = options, client, paced_s
        self._left_out: list[tuple[str, str]] = []
        self._warned: set[tuple[str, str]] = set()
        self.has_failures = False

    def compare(
        self, path: Path, names: list[str], limit: int | None, examples_path: Path | None = None
    ) -> Comparison | None:
        """None if no model heard anything; the reasons are on stderr by then."""
        models = self._resolve(names)
        clips = self._find_clips(path, limit)
        runs: list[ModelRun] = []
        for model, examples in product(models, self._example_sets(examples_path, path, clips)):
            try:
                run = self._run(model, examples, clips)
            except MacawError as error:
                if not runs and (model == models[-1] or error.code in _FOR_EVERY_MODEL):
                    raise
                report(error, model)
                run = ModelRun(model)
            self.has_failures |= len(run.clips) < len(clips)
            if run.clips:
                runs.append(run)
                clips = list(run.clips)
        return Comparison(runs, self._options, self._left_out) if runs else None

    def _example_sets(
        self, path: Path | None, clips_path: Path, clips: list[Clip]
    ) -> list[HeldOutExamples | None]:
        """With examples, each model runs without and with them."""
        if path is None and not self._client:
            path = load_settings().examples_file
        if path is None:
            return [None]
        if path.resolve() == clips_path.resolve():
            sentences = tuple(clip.reference for clip in clips)
        else:
            sentences = gather_examples(path, self._options.language_tag) or ()
        examples = HeldOutExamples(sentences)
        if examples.count < len(sentences):
            share = f"{examples.count:,} of its {len(sentences):,} sentences"
            warn(f"a request has room for only {share}, so the gain may be larger", str(path))
        return [HeldOutExamples(()), examples]

    def _resolve(self, names: list[str]) -> list[str]:
        """A misspelt name must not come to light only after the models before it have run."""
        if not self._client:
            settings = load_settings()
            catalog = Catalog(settings.model, settings.manifests_dir)
            return list(dict.fromkeys(catalog.resolve(name).name for name in names or [""]))
        known = {name.lower(): name for name in self._client.models()}
        for name in names:
            if name.lower() not in known:
                listed = ", ".join(sorted(known.values()))
                raise UnknownModelError(f"no model {name[:100]!r}; the models are: {listed}")
        return list(dict.fromkeys(known[name.lower()] for name in names or list(known)[:1]))

    def _find_clips(self, path: Path, limit: int | None) -> list[Clip]:
        tag = self._options.language_tag
        if path.is_dir():
            clips = clips_in_folder(path, tag, limit, self._leave_out)
        elif path.suffix.lower() in AUDIO_SUFFIXES and path.exists():
            clips = [lone_clip(path, tag)]
        else:
            clips = clips_in_list(path, tag, limit, self._leave_out)
        if not any(clip.reference for clip in clips):
            raise InvalidInputError(
                f"{path}: holds no audio with a transcript; `macaw eval --help` shows what it takes"
            )
        for clip in clips:
            if not clip.reference:
                warn("its transcript is empty, so any word heard in it is an error", clip.name)
            if clip.warning:
                warn(clip.warning, str(path))
        for unknown in sorted({clip.unknown_language or "" for clip in clips} - {""}):
            warn(f"the language {unknown[:40]!r} is unknown, and is ignored", str(path))
        return clips

    def _leave_out(self, name: str, reason: str) -> None:
        self._left_out.append((one_line(name), one_line(reason)))
        with tqdm.external_write_mode(sys.stderr):
            warn(f"left out: {reason}", name)

    def _run(self, model: str, examples: HeldOutExamples | None, clips: list[Clip]) -> ModelRun:
        def pass_on(code: str, message: str) -> None:
            if (model, code) not in self._warned:  # Every clip may bring the same one.
                self._warned.add((model, code))
                with tqdm.external_write_mode(sys.stderr):
                    warn(message, model)

        run = ModelRun(model, has_examples=bool(examples and examples.count))
        print(one_line(f"{run.name}: loading"), file=sys.stderr)
        with self._serving(run) as client:
            transcriber = ClipTranscriber(client, model, self._options, pass_on, examples)
            self._transcribe_all(transcriber, clips, run)
            if self._options.live and self._paced_s:
                self._time_turns(transcriber, run)
        heard = f"heard {len(run.clips)} of {len(clips)} clips"
        print(one_line(f"{run.name}: {heard}"), file=sys.stderr)
        return run

    @contextmanager
    def _serving(self, run: ModelRun) -> Iterator[Client]:
        if self._client:
            yield self._client
            return
        with own_server(run.model) as server:
            yield server.client
        if not load_settings().ray_address:
            run.peak_memory_mb = server.peak_memory_mb

    def _transcribe_all(
        self, transcriber: ClipTranscriber, clips: list[Clip], run: ModelRun
    ) -> None:
        def show_place(done_s: float) -> None:
            place = f"minute {done_s // 60 + 1:.0f} of this clip" if done_s > _LONG_CLIP_S else ""
            if place != (getattr(bar, "postfix", None) or ""):
                bar.set_postfix_str(place)

        bar = tqdm(clips, run.name, bar_format=_CLIPS_BAR, leave=False, disable=None)
        transcriber.on_progress = show_place
        failures = []
        for clip in bar:
            try:
                if not run.clips:
                    transcriber.warm_up(clip)
                run.clips[clip] = transcriber.transcribe(clip)
            except OSError as error:
                failures.append((clip.name, error.strerror or str(error)))
            except MacawError as error:
                has_own_language = clip.language_tag and not self._options.language_tag
                lacks_language = has_own_language and "language" in (error.param or error.message)
                if not (is_about_the_file(error) or lacks_language):
                    raise
                failures.append((clip.name, error.message))
        for failure in failures:
            self._leave_out(*failure)

    def _time_turns(self, transcriber: ClipTranscriber, run: ModelRun) -> None:
        run.delays = delays = Delays()
        with tqdm(
            desc=run.name, total=self._paced_s, bar_format=_PACED_BAR, leave=False, disable=None
        ) as bar:
            transcriber.on_progress = lambda done_s: bar.update(
                min(delays.played_s + done_s, self._paced_s) - bar.n
            )
            for clip in run.clips:
                if delays.played_s >= self._paced_s:
                    break
                try:
                    transcriber.time_turns(clip, self._paced_s - delays.played_s, delays)
                except MacawError as error:  # The error rate still stands.
                    report(error, run.model)
                    self.has_failures = True
                    break
