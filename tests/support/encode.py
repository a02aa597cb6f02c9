"""Audio saved in the ways that users save it."""

import io
from fractions import Fraction

import av
import numpy as np
import soundfile


class _Pipe:
    """Cannot seek, so the writer leaves sizes and durations open, as a browser's recorder does."""

    def __init__(self, file):
        self.write = file.write


def encode(audio, container, codec, rate=16_000, *, seekable=True, options=None, skip_s=None):
    """`skip_s` is a (start, end) whose packets are left out, as by a muted track."""
    file = io.BytesIO()
    channels = np.ascontiguousarray(np.atleast_2d(audio.T), "float32")
    layout = {1: "mono", 2: "stereo", 8: "7.1"}[len(channels)]
    with av.open(file if seekable else _Pipe(file), "w", container, options=options) as output:
        stream = output.add_stream(codec, rate=rate, layout=layout)
        frame = av.AudioFrame.from_ndarray(channels.T.reshape(1, -1).copy(), "flt", layout)
        frame.rate, frame.pts = rate, 0
        for packet in [*stream.encode(frame), *stream.encode()]:
            if not skip_s or not skip_s[0] <= packet.pts * packet.time_base < skip_s[1]:
                output.mux(packet)
    return file.getvalue()


def encode_tracks(tracks, container, codec, layout="mono", is_lost=lambda time_s: False):
    """At 48 kHz, from 16 kHz. Packets at the times that `is_lost` picks are left out."""
    file = io.BytesIO()
    with av.open(file, "w", container) as output:
        streams = [output.add_stream(codec, rate=48_000, layout=layout) for _ in tracks]
        packets = []
        for stream, audio in zip(streams, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1).astype("f4"), "flt", layout)
            frame.rate, frame.pts = 16_000, 0
            packets += [*stream.encode(frame), *stream.encode()]
        for packet in sorted(packets, key=lambda packet: packet.pts * packet.time_base):
            if not is_lost(float(packet.pts * packet.time_base)):
                output.mux(packet)
    return file.getvalue()


def silent_opus(seconds):
    """WebM that repeats one packet, which is far quicker than encoding hours."""
    file = io.BytesIO()
    with (
        av.open(io.BytesIO(encode(np.zeros(16_000), "webm", "libopus"))) as source,
        av.open(_Pipe(file), "w", "webm") as output,
    ):
        stream = output.add_stream_from_template(source.streams.audio[0])
        payload = bytes(list(source.demux())[10])
        for start_ms in range(0, seconds * 1000, 20):
            packet = av.Packet(payload)
            packet.stream, packet.time_base = stream, Fraction(1, 1000)
            packet.pts = packet.dts = start_ms
            output.mux(packet)
    return file.getvalue()


def save(audio, rate=16_000, format="WAV", subtype=None):
    file = io.BytesIO()
    soundfile.write(file, audio, rate, format=format, subtype=subtype)
    return file.getvalue()


def tone(seconds, rate=16_000, hz=440, peak=0.3):
    return (peak * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate)) / rate)).astype("f4")


def recorded_opus(audio, container, **options):
    """As a recorder streams it: `ogg` or `webm`, with no sizes or durations filled in."""
    return encode(audio, container, "libopus", seekable=False, options=options)


def opus_packets(data):
    with av.open(io.BytesIO(data)) as container:
        return [bytes(packet) for packet in container.demux(audio=0) if packet.size]
