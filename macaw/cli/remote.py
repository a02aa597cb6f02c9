"""Transcription on a running server."""

import os
from typing import BinaryIO, cast

from tqdm import tqdm

from macaw.cli.transcriber import Order
from macaw.client import Client


class RemoteTranscriber:
    def __init__(self, order: Order, url: str, api_key: str | None) -> None:
        self._order = order
        self._client = Client(url, api_key)

    def transcribe(self, file: BinaryIO, name: str) -> str:
        order = self._order
        size = os.fstat(file.fileno()).st_size
        with tqdm.wrapattr(
            file,
            "read",
            size,
            desc=f"{name}: sending",
            unit="B",
            unit_scale=True,
            leave=False,
            disable=None,
        ) as watched:
            return self._client.transcribe_as(
                order.format.value,
                cast(BinaryIO, watched),
                translate=order.translate,
                model=order.model,
                language=order.language,
                prompt=order.prompt or None,
                hot_words=order.hot_words,
                vad_sensitivity=order.sensitivity.value,
                split_channels=order.split_channels,
                timestamp_granularities=["segment", "word"] if order.word_timestamps else None,
            )

    def close(self) -> None:
        """Nothing stays open between files."""
