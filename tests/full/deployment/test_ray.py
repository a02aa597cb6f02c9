"""Runs ray_scenarios.py in a network namespace, which a process cannot enter and leave again."""

import subprocess
import sys

import pytest

from tests.support.clips import PROJECT
from tests.support.ray_cluster import isolated

pytestmark = pytest.mark.full


@pytest.mark.timeout(1200)
def test_workers_on_a_real_cluster():
    # There is no network inside to fetch it with.
    subprocess.run([sys.executable, "-m", "macaw", "pull", "whisper-tiny"], check=True)
    inner = [sys.executable, "-m", "pytest", "-m", "full", "-x", "-v", "-p", "no:cacheprovider"]
    run = subprocess.run(isolated(*inner, "tests/full/deployment/ray_scenarios.py"), cwd=PROJECT)
    assert run.returncode == 0, "see the captured output"
