"""A sound card that plays to nowhere. Without one, Firefox never starts an AudioContext."""

import asyncio
import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path


@contextlib.asynccontextmanager
async def sound_card():
    """Runs a PulseAudio of its own, and yields the environment in which a program finds it."""
    assert shutil.which("pulseaudio"), "pulseaudio is not on the PATH: run `make system-packages`"
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder) / "socket"
        command = [
            *("pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"),
            "--load=module-null-sink",
            f"--load=module-native-protocol-unix socket={socket} auth-anonymous=1",
        ]
        with subprocess.Popen(command, env={"PATH": os.environ["PATH"], "HOME": folder}) as process:
            try:
                while not socket.exists():
                    assert process.poll() is None, "pulseaudio has ended"
                    await asyncio.sleep(0.05)
                yield os.environ | {"PULSE_SERVER": f"unix:{socket}"}
            finally:
                process.terminate()
