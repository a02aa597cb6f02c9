"""Jobs on two gateways that share a store, while gateways and workers are killed."""

import contextlib
import random
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from tests.support.clips import join, wav
from tests.support.jobs import Host, JobApi
from tests.support.server import scripted_server, wait_until_ready
from tests.support.uploads import eventually, upload

# The engine's text is the length of each window, so a lost or doubled window shows.
FILES = [wav(join(*["weather", 11.0, "yes", 11.0, "order", 11.0][: 2 * n - 1])) for n in (1, 2, 3)]


@dataclass
class Outcome:
    lost: int
    doubled: int
    wrong_texts: int
    missing_callbacks: int
    kills_under_load: int


def through_kills(folder: Path, place: dict, job_count: int, kill_count: int) -> Outcome:
    """Every second kill is of a gateway. Jobs come in batches, so that each kill meets some."""
    chance, kills_under_load = random.Random(0), 0
    with contextlib.ExitStack() as stack:
        host = stack.enter_context(Host())

        def start(keys):
            settings = {"outbound_hosts": host.address, "job_lease_s": 3, "api_keys": keys}
            script = f"touch {folder / 'workers'}"
            return stack.enter_context(scripted_server(folder, script, False, **settings, **place))

        servers = [start("ann,bob"), start("bob,ann")]
        for server in servers:
            wait_until_ready(server)
        texts = [upload(servers[0], file, "ann").json()["text"] for file in FILES]
        for kill, first in enumerate(range(0, job_count, size := job_count // kill_count)):
            victim, survivor = servers[kill // 2 % 2], servers[1 - kill // 2 % 2]
            wait_until_ready(victim)
            with JobApi(victim.url, "ann") as api:
                for number in range(first, first + size):
                    fields = {"tag": number, "callback_url": host.url, "prompt": "sleep 0.3"}
                    api.submit(FILES[number % len(FILES)], **fields)
                time.sleep(chance.uniform(0, 0.3))
                kills_under_load += bool(api.listed(status="running", limit=1))
            if kill % 2:
                victim.process.kill()
                servers[servers.index(victim)] = start("bob,ann")
            else:
                pids = set(map(int, (folder / "workers").read_text().split()))
                for child in psutil.Process(victim.process.pid).children(recursive=True):
                    if child.pid in pids:
                        child.kill()
        wait_until_ready(survivor)
        api = stack.enter_context(JobApi(survivor.url, "ann"))

        def all_called_back():
            with contextlib.suppress(httpx.TransportError):
                jobs = api.listed(limit=1000)
                time.sleep(0.3)
                return all(job["callback"]["status"] != "pending" for job in jobs) and jobs

        jobs = eventually(all_called_back, 240)
        done = [job for job in jobs if job["status"] == "done"]
        tags = {job["tag"] for job in done}
        results = {job["tag"]: api.result(job["id"], "json").json()["text"] for job in done}
        return Outcome(
            lost=job_count - len(tags),
            doubled=len(done) - len(tags),
            wrong_texts=sum(text != texts[int(tag) % len(FILES)] for tag, text in results.items()),
            missing_callbacks=len(tags - {each.json["tag"] for each in host.received}),
            kills_under_load=kills_under_load,
        )


def windows_heard_again(folder: Path, place: dict, window_count: int) -> tuple[int, bool]:
    """Kills the gateway halfway through a long job. Also returns whether its text is right."""
    heard, file = folder / "heard", wav(join(*["yes", 11.0, "order", 11.0] * (window_count // 2)))
    heard.touch()
    with scripted_server(folder, job_lease_s=2, **place) as server, JobApi(server.url) as api:
        text = upload(server, file).json()["text"]
        id = api.submit(file, prompt=f"touch {heard}; sleep 0.5")
        eventually(lambda: len(heard.read_text().split()) > window_count // 2)
        server.process.kill()
    with scripted_server(folder, job_lease_s=2, **place) as server, JobApi(server.url) as api:
        api.ended(id)
        is_right = api.result(id, "json").json()["text"] == text
    return len(heard.read_text().split()) - window_count, is_right
