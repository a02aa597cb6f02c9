"""The table from which users choose a model and a beam."""

import asyncio
import json
import tempfile
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from benchmarks.corpus import Clip, error_rate_percent, make_call, random_call
from benchmarks.live import measure_calls, play, transcript_of
from benchmarks.report import Row
from benchmarks.servers import Server, macaw_server
from macaw.models.catalog import Catalog

MODELS = ("whisper-tiny", "whisper-base", "whisper-small")
BEAM_SIZES = (1, 4)
_CALLS_AT_ONCE = 2
_CLIPS_A_TURN = 4


async def choice_rows(
    clips: Sequence[Clip], calls: Sequence[Clip], turn_count: int
) -> AsyncIterator[Row]:
    """Latency is on `clips`. Each of `calls` is one side of a call, and has its own session."""
    for model in MODELS:
        for beam_size in BEAM_SIZES:
            manifest, what = Catalog(model).default, f"{model}, beam {beam_size}"
            config = manifest.engine_config | {"beam_size": beam_size}
            fields = manifest.model_dump() | {"name": "choice", "engine_config": config}
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "choice.yaml").write_text(json.dumps(fields))
                with macaw_server("choice", MACAW_MANIFESTS_DIR=folder) as server:
                    texts, cpu_per_audio_s = await hear_each(server, calls)
                    yield Row(f"{what}, WER % on calls", error_percent_of(calls, texts))
                    yield Row(f"{what}, callers whose finals fill a core", 1 / cpu_per_audio_s)
                    lone = await measure_calls(server, [random_call(clips, turn_count, 0)])
                    yield Row(f"{what}, final p50, ms", lone.final_p50_ms)


async def hear_each(server: Server, clips: Sequence[Clip]) -> tuple[list[str], float]:
    """A session for each clip, without partials. Returns the texts, and CPU s per audio s."""
    room, cpu_before_s = asyncio.Semaphore(_CALLS_AT_ONCE), server.cpu_s()

    async def hear(clip: Clip) -> str:
        async with room:
            return transcript_of(await play(server, make_call([clip]), paced=False, partials=False))

    texts = await asyncio.gather(*map(hear, clips))
    return texts, (server.cpu_s() - cpu_before_s) / sum(clip.duration_s for clip in clips)


async def hear_by_turns(
    servers: Sequence[Server], clips: Sequence[Clip]
) -> list[tuple[list[str], float]]:
    """As `hear_each` for each server. They take turns, so that the machine's drift favours none."""
    texts: dict[Server, list[str]] = {server: [] for server in servers}
    cpu_s = dict.fromkeys(servers, 0.0)
    for number, first in enumerate(range(0, len(clips), _CLIPS_A_TURN)):
        some = clips[first : first + _CLIPS_A_TURN]
        for server in servers[:: -1 if number % 2 else 1]:
            heard, cpu_per_audio_s = await hear_each(server, some)
            texts[server] += heard
            cpu_s[server] += cpu_per_audio_s * sum(clip.duration_s for clip in some)
    audio_s = sum(clip.duration_s for clip in clips)
    return [(texts[server], cpu_s[server] / audio_s) for server in servers]


def error_percent_of(clips: Sequence[Clip], texts: Sequence[str]) -> float:
    pairs = zip(clips, texts, strict=True)
    return error_rate_percent((clip.text, text, clip.language) for clip, text in pairs)
