"""Write who said what and when, for each recording in a folder that has no transcript yet.

    python meetings.py FOLDER

`FOLDER/monday.m4a` gives `FOLDER/monday.m4a.txt`. A clip `FOLDER/voices/NAME.wav` names a voice.
It reads MACAW_URL and MACAW_API_KEY.
"""

import os
import sys
from itertools import groupby
from pathlib import Path

from macaw.client import Client, MacawError, Transcript

RECORDINGS = {"aac", "flac", "m4a", "mkv", "mov", "mp3", "mp4", "ogg", "opus", "wav", "webm"}


def recordings_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("[!.]*") if path.suffix[1:].lower() in RECORDINGS)


def minutes_of(transcript: Transcript) -> str:
    lines = []
    for speaker, turn in groupby(transcript.segments, lambda segment: segment.speaker):
        segments = list(turn)
        minutes, seconds = divmod(int(segments[0].start), 60)
        text = " ".join("".join(segment.text for segment in segments).split())
        lines.append(f"[{minutes:02}:{seconds:02}] {speaker}: {text}\n")
    return "".join(lines)


if len(sys.argv) != 2 or not (folder := Path(sys.argv[1])).is_dir():
    sys.exit(__doc__)
client = Client(os.environ.get("MACAW_URL", "http://127.0.0.1:8000"))
voices = {path.stem: path for path in recordings_in(folder / "voices")}
has_failures = False
for recording in recordings_in(folder):
    target = recording.with_name(f"{recording.name}.txt")
    if target.exists():
        continue
    try:
        transcript = client.transcribe(recording, diarize=True, known_speakers=voices)
    except (MacawError, OSError) as error:
        print(f"{recording}: {error}", file=sys.stderr)
        has_failures = True
        continue
    # Renamed once whole, or a run that is stopped could leave a part that counts as done.
    unfinished = target.with_suffix(".part")
    unfinished.write_text(minutes_of(transcript), encoding="utf-8")
    unfinished.replace(target)
    print(target, flush=True)
sys.exit(has_failures)
