"""Follows a Dockerfile without Docker: its folders go under a temporary root, and its commands run
on this machine as a user who is not root. The system's Python stands in for the base image's.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
from fnmatch import fnmatch
from pathlib import Path

from tests.support.clips import PROJECT

NOBODY = 65534
AS_USER = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
_IMAGE_PATHS = re.compile(r"/(usr/src|opt|var/lib)/(macaw|cuda)\b")
# How this machine reaches the package index and the model hub.
_PASSED_ON = re.compile(r"PIP_.*|HF_(HUB_.*T|ENDPOINT)|SSL_CERT_.*|.*_CA_BUNDLE|(?i:.*_proxy)")


def read_stages(text=None):
    """Each stage's instructions as (keyword, argument), after those of the stage it starts from."""
    text = text or (PROJECT / "Dockerfile").read_text()
    stages = {}
    for line in re.sub(r"(?m)^\s*#.*\n", "", text).replace("\\\n", " ").splitlines():
        keyword, _, argument = line.strip().partition(" ")
        if keyword == "FROM":
            base, _, name = argument.split()
            stages[name] = instructions = list(stages.get(base, []))
        elif keyword:
            instructions.append((keyword, argument.strip()))
    return stages


def is_in_context(path):
    """By .dockerignore, where the last pattern to match the path or a folder above it decides."""
    names = [str(name) for name in (Path(path), *Path(path).parents[:-1])]
    included = True
    for line in (PROJECT / ".dockerignore").read_text().splitlines():
        pattern = line.removeprefix("!")
        patterns = (pattern, pattern.removeprefix("**/"))
        if line[:1] not in "#" and any(fnmatch(n, p) for n in names for p in patterns):
            included = line.startswith("!")
    return included


class Image:
    """The default target, with the default build arguments."""

    def __init__(self, root):
        self.root = root
        text = (PROJECT / "Dockerfile").read_text()
        self._stages = read_stages(self.rooted(text))
        self.environment = {k: v for k, v in os.environ.items() if _PASSED_ON.fullmatch(k)}
        self.environment["PATH"] = "/usr/bin:/bin"
        self.folder, self.settings = root, {}
        self._make_folder(root)
        self._build(list(self._stages)[-1])

    def rooted(self, text):
        return _IMAGE_PATHS.sub(lambda match: f"{self.root}{match[0]}", text)

    @property
    def command(self):
        return json.loads(self.settings["CMD"])

    @property
    def health_check(self):
        return json.loads(self.settings["HEALTHCHECK"].partition(" CMD ")[2])

    def start(self, command, environment=None, **options):
        environment = {**self.environment, **(environment or {})}
        return subprocess.Popen(command, cwd=self.folder, env=environment, **AS_USER, **options)

    def _build(self, stage):
        for keyword, argument in self._stages[stage]:
            words = shlex.split(argument)
            if keyword == "ARG":
                name, _, default = words[0].partition("=")
                self.environment[name] = default
            elif keyword == "ENV":
                path = self.environment["PATH"]
                self.environment.update(word.replace("$PATH", path).split("=", 1) for word in words)
            elif keyword == "WORKDIR":
                self.folder = self._make_folder(Path(argument))
            elif keyword == "COPY" and words[0].startswith("--from="):
                self._copy_from_stage(words[0].removeprefix("--from="), *words[1:])
            elif keyword == "COPY":
                self._copy(words[:-1], words[-1])
            elif keyword == "RUN" and words[0] != "useradd":  # The one step that needs root.
                assert self.start(["sh", "-c", argument]).wait() == 0, argument
            else:
                self.settings[keyword] = argument

    def _copy_from_stage(self, stage, source, target):
        """Nothing else of that stage is left, so the result cannot lean on the source files."""
        assert source == target
        environment, folder = dict(self.environment), self.folder
        self._build(stage)
        if self.folder != folder:
            shutil.rmtree(self.folder)
        self.environment, self.folder = environment, folder
        assert Path(target).is_dir()

    def _copy(self, sources, target):
        for source in (PROJECT / name for name in sources):
            base = source if source.is_dir() else source.parent
            for file in source.rglob("*") if source.is_dir() else [source]:
                if file.is_file() and is_in_context(file.relative_to(PROJECT)):
                    copy = self.folder / target / file.relative_to(base)
                    self._make_folder(copy.parent)
                    shutil.copyfile(file, copy)

    def _make_folder(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for made in (folder, *folder.parents):
            if AS_USER and made.is_relative_to(self.root):
                os.chown(made, NOBODY, NOBODY)
        return folder
