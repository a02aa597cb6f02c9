"""A scripted engine for real worker processes, and a manifest that names it.

A request's prompt is its script, such as `sleep 0.5; say hello`:

    say TEXT        the result's text (by default, the number of samples)
    sleep SECONDS   wait, heeding an interrupt
    touch PATH      append this process's id to a file
    once PATH       skip the rest of the script if the file exists, and create it
    crash, hang, raise, or break (every later request raises too)
    eval CODE       the result's text is the value of a Python expression
    return CODE     as the whole script: that value is the result itself

`engine_config` may hold a script to run `on_load`, and one to run before each request (`always`).
"""

import json
import os
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from macaw.engine import SAMPLE_RATE, Engine, RequestCancelledError, Result, Word, in_batch


def write_manifest(folder, name="scripted", **engine_config):
    """Serve it with `manifests_dir=folder, model=name`, and a `cache_dir` of the test's own."""
    manifest = {
        "name": name,
        "engine": "tests.support.engine:ScriptedEngine",
        "source": "scripted/model",
        "capabilities": dict.fromkeys(
            ("word_timestamps", "translation", "hot_words", "examples"), True
        ),
        "engine_config": engine_config,
    }
    path = Path(folder) / f"{name}.yaml"
    path.write_text(json.dumps(manifest))
    return path


class ScriptedEngine(Engine):
    @classmethod
    def check_config(cls, config):
        super().check_config({key: 0 for key in config if key not in ("on_load", "always")})

    @classmethod
    def prepare(cls, source, target):
        """A source folder may hold a script in the file `prepare`."""
        (target / "weights").write_text(str(os.getpid()))
        script = Path(source) / "prepare"
        if script.exists():
            _play(script.read_text())

    def __init__(self, setup):
        self.always = setup.config.get("always", "")
        _play(setup.config.get("on_load", ""))

    def transcribe(self, request, cancelled):
        for script in (request.prompt, self.always):
            if script.startswith("return "):
                return eval(script.removeprefix("return "), {**globals(), "np": np})
        if request.prompt.endswith("break") and _play(f"{request.prompt[:-5]}say yes"):
            self.always = "raise"
        text = _play(self.always, cancelled)
        text = _play(request.prompt, cancelled) or text or str(len(request.audio))
        word = Word(text, 0.0, len(request.audio) / SAMPLE_RATE, 1.0)
        words = (word,) if request.word_timestamps else ()
        return Result(text, request.language or "en", confidence=1.0, words=words)


class EchoEngine(ScriptedEngine):
    """Says what it was asked for, as JSON in hexadecimal, which nothing on the way alters."""

    def transcribe(self, request, cancelled):
        asked = {name: getattr(request, name) for name in ("language", "hot_words", "expect")}
        script = f"say {json.dumps(asked).encode().hex()}"
        return super().transcribe(replace(request, prompt=script), cancelled)


def _play(script, cancelled=lambda: False):
    text = None
    for step in script.split(";"):
        verb, _, argument = step.strip().partition(" ")
        match verb:
            case "say":
                text = argument
            case "eval":
                text = str(eval(argument))
            case "sleep":
                end_s = time.monotonic() + float(argument)
                while time.monotonic() < end_s:
                    if cancelled():
                        raise RequestCancelledError
                    time.sleep(0.002)
            case "touch":
                with Path(argument).open("a") as file:
                    file.write(f"{os.getpid()}\n")
            case "once":
                if Path(argument).exists():
                    break
                Path(argument).touch()
            case "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            case "hang":
                time.sleep(3600)
            case "raise":
                raise RuntimeError("scripted\nfailure")
    return text


class BatchedEngine(ScriptedEngine):
    """Takes many steps, and says how many requests the largest of them served."""

    requests_at_once = 4

    def transcribe(self, request, cancelled):
        size = max(in_batch(self._step, None) for _ in range(30))
        return super().transcribe(replace(request, prompt=f"{request.prompt}; say {size}"), bool)

    def _step(self, items):
        time.sleep(0.01)
        return [len(items)] * len(items)
