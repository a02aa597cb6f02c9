"""Prints pip constraints that hold each direct dependency at the oldest version it allows."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if not (floor := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement!r} has no floor; write it as NAME>=VERSION")
    print(f"{floor[1]}=={floor[2]}")
