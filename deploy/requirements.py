"""Prints Macaw's direct dependencies, one a line, so that pip can install them without the source.

python deploy/requirements.py ray,sherpa    with those extras, and what a build needs
python deploy/requirements.py --floors      each held at the oldest version that it allows
"""

import re
import sys
import tomllib
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
DEPENDENCIES = SETTINGS["project"]["dependencies"]
EXTRAS = SETTINGS["project"]["optional-dependencies"]


def of_extras(names):
    for name in re.findall(r"[^\s,]+", names):
        if name not in EXTRAS:
            sys.exit(f"Macaw has no extra {name!r}; it has {', '.join(EXTRAS)}")
        for requirement in EXTRAS[name]:
            own = re.fullmatch(r"macaw-stt\[(.*)]", requirement)
            yield from of_extras(own[1]) if own else [requirement]


def floor_of(requirement):
    if not (floor := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement!r} has no floor; write it as NAME>=VERSION")
    return f"{floor[1]}=={floor[2]}"


if sys.argv[1:] == ["--floors"]:
    print(*map(floor_of, DEPENDENCIES), sep="\n")
else:
    extras = of_extras(",".join(sys.argv[1:]))
    print(*SETTINGS["build-system"]["requires"], *DEPENDENCIES, *extras, sep="\n")
