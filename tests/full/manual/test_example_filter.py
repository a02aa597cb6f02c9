import shutil
import subprocess
import sys

import pytest

from tests.support.clips import CLIPS, PROJECT, join
from tests.support.live import encode, says, side_by_side, transcribe_live
from tests.support.server import running_server

pytestmark = pytest.mark.full


async def test_the_example_filter_installs_and_lets_the_host_interrupt(tmp_path):
    source = shutil.copytree(PROJECT / "examples" / "host_first_filter", tmp_path / "source")
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", "--target", site, source], check=True)
    with running_server(env={"PYTHONPATH": str(site)}, workers=1) as server:
        socket = await transcribe_live(
            server,
            encode(side_by_side(join("weather", "fifty_five"), join(2.6, "order"))),
            input_channels=2,
            channel_participants=["guest", "chair"],
            multi_speaker_filter={"name": "host_first", "host": "chair"},
        )
    guest, chair = socket.finals
    assert says(guest["text"], CLIPS["weather"].text)
    assert says(chair["text"], CLIPS["order"].text)
