"""Puts a file's segments in the order of time, and passes them through the text stages."""

from dataclasses import replace

from macaw.batch.options import TranscriptionOptions
from macaw.batch.segments import ends_sentence
from macaw.text.spacing import starts_word
from macaw.text.stages import TextChain
from macaw.text.transcript import Notice, Segment, Transcript
from macaw.text.unsettled import ends_in_value
from macaw.text.words import split_where

# A model ends a sentence at a pause inside a number, so the stages see such sentences together.
_MAX_PAUSE_IN_VALUE_S = 2.5
_MAX_JOINED_SEGMENTS = 32


class SegmentQueue:
    def __init__(self, options: TranscriptionOptions, language: str | None) -> None:
        """`language` is the whole file's, if that is known."""
        self.waiting: list[Segment] = []
        self.notices: list[Notice] = []
        self._options, self._language = options, language
        self.chain = TextChain()

    def take(self, settled_s: float) -> list[Segment]:
        """Those that are ready, now that no segment can come that starts before `settled_s`."""
        self.waiting.sort(key=lambda segment: segment.start_s)
        ready = []
        while self.waiting and self.waiting[0].start_s <= settled_s:
            indexes = self._passage()
            passage = [self.waiting[index] for index in indexes]
            if self._may_go_on(passage) and passage[-1].end_s + _MAX_PAUSE_IN_VALUE_S >= settled_s:
                break
            for index in reversed(indexes):
                del self.waiting[index]
            ready += self._written(passage) if self._options.text.changes_text else passage
        return sorted(ready, key=lambda segment: segment.start_s)

    def _passage(self) -> list[int]:
        """The first segment, and those of its speaker that go on with a value that it ends in."""
        indexes, passage = [0], self.waiting[:1]
        for index in range(1, len(self.waiting)):
            last, segment = passage[-1], self.waiting[index]
            if not self._may_go_on(passage) or segment.start_s > last.end_s + _MAX_PAUSE_IN_VALUE_S:
                break
            if segment.channel == last.channel:
                if (segment.speaker, segment.language) != (last.speaker, last.language):
                    break
                indexes.append(index)
                passage.append(segment)
        return indexes

    def _may_go_on(self, passage: list[Segment]) -> bool:
        has_room = self._options.text.changes_text and len(passage) < _MAX_JOINED_SEGMENTS
        return has_room and ends_in_value(passage[-1].text)

    def _written(self, passage: list[Segment]) -> list[Segment]:
        first, words = passage[0], []
        for head, *rest in (segment.words for segment in passage):
            words += [
                head if starts_word(head.text) else replace(head, text=f" {head.text}"),
                *rest,
            ]
        is_translated = self._options.task == "translate"
        whole = replace(
            first,
            end_s=passage[-1].end_s,
            words=tuple(words),
            tokens=tuple(token for segment in passage for token in segment.tokens),
            language="en" if is_translated else first.language or self._language,
        )
        written = self.chain.apply(Transcript((whole,)), self._options.text)
        self.notices += written.warnings
        whole = replace(written.segments[0], language=first.language)
        return whole.split(
            split_where(whole.words, ends_sentence) if passage[1:] else [whole.words]
        )
