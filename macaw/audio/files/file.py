"""An audio file, recognised by its bytes, decoded in blocks and checked against limits."""

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import BinaryIO, Literal, TypeAlias

import numpy as np

from macaw.audio import wav
from macaw.audio.codecs import invalid_audio
from macaw.audio.files.chain import chain_links
from macaw.audio.files.diagnosis import diagnose
from macaw.audio.files.ffmpeg import FFmpegReader
from macaw.audio.files.sndfile import SndfileReader, has_undeclared_samples
from macaw.audio.files.source import Source
from macaw.audio.files.track import Losses, Recording, TrackBlock, TrackHeader
from macaw.audio.stage import SAMPLE_RATE, Block
from macaw.engine import Notice
from macaw.errors import InvalidInputError, TooLargeError

TrackChoice: TypeAlias = int | Literal["all"] | None
"""A sound track's number, from 0. None is the one that a player would play."""

_Reader: TypeAlias = SndfileReader | FFmpegReader
# Opening must be quick, so the headers of a longer chain are read only as it is decoded.
_MAX_PROBED_LINKS = 100


@dataclass(frozen=True)
class AudioLimits:
    max_duration_s: float = 6 * 3600
    max_channels: int = 32
    max_sample_rate: int = 384_000


def parse_track(text: str | None) -> TrackChoice:
    choice = (text or "").strip().lower()
    if choice == "all":
        return "all"
    if not re.fullmatch("[0-9]{0,6}", choice):
        message = "audio_track must be a sound track's number, from 0, or all"
        raise InvalidInputError(message, "invalid_value", "audio_track")
    return int(choice) if choice else None


class AudioFile(Recording):
    """Raises `InvalidInputError` as early as the file allows. `file` is seekable and stays open."""

    def __init__(
        self, file: BinaryIO, limits: AudioLimits | None = None, track: TrackChoice = None
    ) -> None:
        self._limits = limits or AudioLimits()
        self._links = chain_links(source := Source(file))
        if len(self._links) > 1 and not _probe(self._links[:1]) and _probe([source]):
            self._links = [source]  # The second header is only part of a picture or attachment.
        self._losses: dict[int, Losses] = {}
        self._notices: list[Notice] = []
        if not (readers := _probe(self._links[:_MAX_PROBED_LINKS])):
            _open(self._links[0]).close()  # Raises, with the cause.
        self.track_channels = {
            number: max(_channels(reader, number) for reader in readers)
            for number in self._choose(readers[0].tracks, track)
        }
        durations_s = [reader.duration_s for reader in readers]
        is_declared = len(readers) == len(self._links) and None not in durations_s
        self.declared_duration_s = sum(filter(None, durations_s)) if is_declared else None
        rate = max(readers[0].tracks[number].rate for number in self.track_channels)
        self._check(self.channels, rate, sum(reader.least_duration_s for reader in readers))

    def _decoding_notices(self) -> list[Notice]:
        notices = list(self._notices)
        for number, losses in self._losses.items():
            notices += losses.notices(f"track {number}" if len(self._losses) > 1 else "the audio")
        return notices

    def blocks(self) -> Iterator[Block]:
        """The first chosen track, a second or two at a time, shaped [frames, channels]."""
        for samples, rate, _ in self.track_blocks(min(self.track_channels)):
            if len(samples):
                yield Block(samples, rate)

    def track_blocks(self, number: int) -> Iterator[TrackBlock]:
        losses = self._losses[number] = Losses()
        duration_s = 0.0
        for link in self._links:
            for block in self._link_blocks(link, number, losses):
                frames, channels = block.samples.shape
                duration_s += frames / block.rate
                self._check(channels, block.rate, duration_s)
                yield block
            if link is not self._links[-1]:
                yield TrackBlock(np.zeros((0, 1), np.float32), SAMPLE_RATE)

    def _link_blocks(self, link: Source, number: int, losses: Losses) -> Iterator[TrackBlock]:
        try:
            with closing(_open(link)) as reader:
                if _channels(reader, number):
                    yield from reader.blocks(number, losses)
                else:
                    losses.note_damage()
        except InvalidInputError as error:
            if len(self._links) == 1:
                raise (None if losses.position_s else diagnose(link)) or error from None
            if link is self._links[-1] and not losses.position_s:
                raise
            losses.note_damage()

    def _choose(self, tracks: list[TrackHeader], choice: TrackChoice) -> list[int]:
        readable = [number for number, track in enumerate(tracks) if track.is_readable]
        if isinstance(choice, int):
            if choice not in readable:
                problem = "cannot be decoded" if 0 <= choice < len(tracks) else "does not exist"
                raise InvalidInputError(
                    f"sound track {choice} {problem}: choose {_listed(readable, 'or')}",
                    "track_not_found",
                    "audio_track",
                )
            return [choice]
        chosen = readable if choice else [max(readable, key=lambda at: tracks[at].is_default)]
        if len(chosen) < len(tracks):
            message = (
                f"of the file's {len(tracks)} sound tracks, only track {_listed(chosen, 'and')}"
            )
            advice = f"was read: set audio_track to {_listed(readable, 'or')}, or to all"
            outcome = "could be decoded" if chosen == readable else advice
            self._notices.append(Notice("track_ignored", f"{message} {outcome}"))
        return chosen

    def _check(self, channels: int, rate: int, duration_s: float) -> None:
        limits = self._limits
        if channels > limits.max_channels:
            excess = f"has {channels} channels; the limit is {limits.max_channels}"
        elif rate > limits.max_sample_rate:
            excess = f"has a sample rate of {rate} Hz; the limit is {limits.max_sample_rate} Hz"
        elif duration_s > limits.max_duration_s + 1e-6:
            excess = f"is longer than the limit of {limits.max_duration_s:g} s"
        else:
            return
        raise TooLargeError(f"the audio {excess}", param="file")


def _open(link: Source) -> _Reader:
    header = link.read_at(0, wav.MAX_HEADER_BYTES)
    try:
        if has_undeclared_samples(header, link):
            reader: _Reader = FFmpegReader(link, ignore_wav_length=True)
        else:
            reader = SndfileReader.open(link, header) or FFmpegReader(link)
    except InvalidInputError as error:
        raise diagnose(link) or error from None
    if any(track.is_readable for track in reader.tracks):
        return reader
    reader.close()
    raise diagnose(link) or invalid_audio(
        "the file's audio encoding is not supported, or its header is damaged: export it as WAV, "
        "FLAC or MP3"
        if reader.tracks
        else "the file has no audio track: export it again with its sound"
    )


def _probe(links: list[Source]) -> list[_Reader]:
    """A reader for each link that opens. They are closed again, but keep what the headers said."""
    readers = []
    for link in links:
        with suppress(InvalidInputError), closing(_open(link)) as reader:
            readers.append(reader)
    return readers


def _channels(reader: _Reader, number: int) -> int:
    """0 where the track is missing or cannot be decoded."""
    is_readable = number < len(reader.tracks) and reader.tracks[number].is_readable
    return reader.tracks[number].channels if is_readable else 0


def _listed(numbers: list[int], conjunction: str) -> str:
    *others, last = map(str, numbers)
    return f"{', '.join(others)} {conjunction} {last}" if others else last
