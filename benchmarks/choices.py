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
from macaw.audio import SAMPLE_RATE
from macaw.models.catalog import Catalog

MODELS = ("whisper-tiny", "whisper-base", "whisper-small")
BEAM_SIZES = (1, 4)
_CALLS_AT_ONCE = 2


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
                    error_percent, cpu_per_audio_s = await _hear_all(server, calls)
                    yield Row(f"{what}, WER % on calls", error_percent)
                    yield Row(f"{what}, callers whose finals fill a core", 1 / cpu_per_audio_s)
                    lone = await measure_calls(server, [random_call(clips, turn_count, 0)])
                    yield Row(f"{what}, final p50, ms", lone.final_p50_ms)


async def _hear_all(server: Server, clips: Sequence[Clip]) -> tuple[float, float]:
    room, cpu_before_s = asyncio.Semaphore(_CALLS_AT_ONCE), server.cpu_s()

    async def hear(clip: Clip) -> tuple[str, str, str]:
        async with room:
            heard = await play(server, make_call([clip]), paced=False, partials=False)
        return clip.text, transcript_of(heard), clip.language

    error_percent = error_rate_percent(await asyncio.gather(*map(hear, clips)))
    audio_s = sum(len(clip.audio) for clip in clips) / SAMPLE_RATE
    return error_percent, (server.cpu_s() - cpu_before_s) / audio_s
