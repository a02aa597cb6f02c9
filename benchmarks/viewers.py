"""What an audience costs the speaker: the delay of finals with viewers, against that without.

Each round plays one call twice, and the default rounds take about 6 minutes. The viewers run in a
process of their own at the lowest priority, since a real audience brings its own processors.
"""

import argparse
import asyncio
import contextlib
import json
import multiprocessing
import os
from collections.abc import Iterator
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import httpx
import numpy as np
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.corpus import Call, random_call, read_clips
from benchmarks.live import _delays_s, play
from benchmarks.report import HEADER, Row, describe_machine
from benchmarks.servers import Server, macaw_server

ROOM = "hall"


def _view(url: str, secret: str, count: int, pipe: Connection) -> None:
    """Says when all have joined, and later how many finals the worst served one got."""

    async def count_finals(socket: ClientConnection) -> int:
        kinds = []
        while not kinds or kinds[-1] != "session.state":
            kinds.append(json.loads(await socket.recv())["type"])
        await socket.close()
        return kinds.count("transcript.final")

    async def view() -> None:
        headers = {"authorization": f"Bearer {secret}"}
        sockets = [await connect(url, additional_headers=headers) for _ in range(count)]
        pipe.send(None)
        pipe.send(min(await asyncio.gather(*map(count_finals, sockets)), default=0))

    os.nice(19)
    asyncio.run(view())


@contextlib.contextmanager
def audience(server: Server, count: int) -> Iterator[Connection]:
    url, scope = f"{server.url}/v1/realtime/client_secrets", {"room": ROOM, "view_only": True}
    secret = httpx.post(url, params=scope, json={"expires_after": {"seconds": 7200}}).json()
    ours, theirs = multiprocessing.Pipe()
    arguments = server.socket_url, secret["value"], count, theirs
    process = multiprocessing.Process(target=_view, args=arguments, daemon=True)
    process.start()
    theirs.close()
    ours.recv()
    yield ours
    process.join()


def final_delays_ms(server: Server, call: Call, viewer_count: int) -> list[float]:
    with audience(server, viewer_count) as viewers:
        arrivals = asyncio.run(play(server, replace(call, room=ROOM)))
        final_count = sum(event["type"] == "transcript.final" for _, event in arrivals)
        if viewers.recv() != final_count and viewer_count:
            raise RuntimeError("a viewer missed a final")
    return [1000 * final_s for _, final_s in _delays_s(call, arrivals)]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.viewers", description=__doc__)
    add = parser.add_argument
    add("--manifest", type=Path, required=True, help=read_clips.__doc__)
    add("--model", default="whisper-base")
    add("--viewers", type=int, default=500)
    add("--turns", type=int, default=9)
    add("--rounds", type=int, default=3)
    options = parser.parse_args()
    clips, viewed, alone = read_clips(options.manifest), [], []
    with macaw_server(options.model) as server:
        for seed in range(options.rounds):
            call = random_call(clips, options.turns, seed)
            viewed += final_delays_ms(server, call, options.viewers)
            alone += final_delays_ms(server, call, 0)
    print(f"{options.model} on {describe_machine()}\n\n{HEADER}")
    for percent, at_most in ((50, None), (95, 1.2)):
        figures = (float(np.percentile(each, percent)) for each in (viewed, alone))
        print(
            Row(f"Final p{percent} with {options.viewers} viewers, ms", *figures, at_most=at_most)
        )


if __name__ == "__main__":
    main()
