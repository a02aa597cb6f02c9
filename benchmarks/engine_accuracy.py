"""The Whisper engine's accuracy and CPU time, without a server.

    python benchmarks/engine_accuracy.py "$(macaw pull whisper-base)" read.jsonl noise.jsonl

A manifest has one JSON object a line, with `audio`, `text` and `language`. Each clip is put
between two seconds of quiet room noise, and cut into turns as a live session would cut it.
"""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path

import jiwer
import numpy as np
from whisper_normalizer.basic import BasicTextNormalizer
from whisper_normalizer.english import EnglishTextNormalizer

from macaw.audio import (
    SAMPLE_RATE,
    AudioPreprocessingPipeline,
    ResampleStage,
    StreamingPreprocessor,
)
from macaw.vad import PRE_ROLL_MS, SpanFinder
from macaw.workers.contract import MAX_AUDIO_S, EngineSetup, Request
from macaw_whisper import WhisperEngine

ENGLISH, OTHER = EnglishTextNormalizer(), BasicTextNormalizer()


def read_clips(manifest):
    """Each row with its requests."""
    for line in manifest.read_text(encoding="utf-8").splitlines():
        row = json.loads(line)
        clip = AudioPreprocessingPipeline([ResampleStage()]).process(manifest.parent / row["audio"])
        room = np.random.default_rng(0).normal(0, 10 ** (-70 / 20), SAMPLE_RATE).astype("float32")
        stream = np.concatenate([room, clip, room])
        yield row, list(turns(StreamingPreprocessor().process_samples(stream, SAMPLE_RATE), row))


def turns(audio, row):
    finder, per_ms, taken_ms = SpanFinder(), SAMPLE_RATE // 1000, 0
    for span in finder.feed(audio) + finder.flush():
        start_ms = max(span.start_ms - PRE_ROLL_MS, taken_ms)
        taken_ms = span.audio_end_ms
        yield Request(
            audio[start_ms * per_ms : taken_ms * per_ms][: MAX_AUDIO_S * SAMPLE_RATE],
            language=row.get("language", "en"),
            speech_end_s=(span.end_ms - start_ms) / 1000,
            doubtful=span.brief,
        )


def load_engine(folder, config):
    engine = WhisperEngine(EngineSetup(folder, config))
    return lambda request: engine.transcribe(request, lambda: False).text


def load_baseline(folder):
    from faster_whisper import WhisperModel

    model = WhisperModel(str(folder), compute_type="int8", cpu_threads=1)

    def transcribe(request):
        segments, _ = model.transcribe(
            request.audio, language=request.language, beam_size=1, without_timestamps=True
        )
        return "".join(segment.text for segment in segments).strip()

    return transcribe


def normalise(text, row):
    language = row.get("language", "en")
    text = ENGLISH(text) if language == "en" else OTHER(text)
    return " ".join(text if language in {"zh", "ja", "th"} else text.split())


def measure(transcribe, clips, with_context=False):
    references, texts, cpu_s = [], [], []
    previous, with_text = "", 0
    for row, requests in clips:
        heard = []
        for request in requests:
            before = time.process_time()
            heard.append(transcribe(replace(request, context=previous if with_context else "")))
            cpu_s.append(time.process_time() - before)
            previous = heard[-1] or previous
        with_text += any(heard)
        references.append(normalise(row["text"], row))
        texts.append(normalise(" ".join(heard), row))
    audio_s = sum(len(each.audio) for _, requests in clips for each in requests) / SAMPLE_RATE
    return {
        "clips": len(clips),
        "with_text": with_text,
        "exact": sum(map(str.__eq__, references, texts)),
        "wer": round(100 * jiwer.wer(references, texts), 2) if any(references) else None,
        "turn_cpu_ms_p50": round(1000 * np.median(cpu_s)),
        "x_real_time": round(audio_s / sum(cpu_s), 1),
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", type=Path, help="a prepared model's folder")
    parser.add_argument("manifests", type=Path, nargs="+")
    parser.add_argument("--config", type=json.loads, default={"short_window": True})
    parser.add_argument("--baseline", action="store_true", help="unmodified faster-whisper instead")
    parser.add_argument("--context", action="store_true", help="pass on the previous turn's text")
    args = parser.parse_args()
    transcribe = (
        load_baseline(args.model) if args.baseline else load_engine(args.model, args.config)
    )
    for manifest in args.manifests:
        figures = measure(transcribe, list(read_clips(manifest)), args.context)
        print(manifest.name, json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
