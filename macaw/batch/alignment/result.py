"""A transcript in the script's own words, and a report of where it differs from the speech."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from macaw.batch.alignment.anchors import key_of
from macaw.batch.alignment.gaps import Placement
from macaw.batch.segments import ends_sentence, is_sentence_end
from macaw.errors import InvalidInputError
from macaw.text.script.words import ScriptWord
from macaw.text.transcript import Notice, Passage, Segment
from macaw.text.words import Word, split_where, text_of

# Of the script or of the speech, whichever is shorter. A script may be for a part of a recording.
_MIN_FOUND_SHARE = 0.3
_MIN_WORD_S = 0.02
# A lone word that the script lacks is more often the model's mistake, unless the model was sure.
_SURE_PROBABILITY = 0.9
_PASSAGE_PAUSE_S = 5
# Fewer words than this may only have been mumbled, and a subtitle makes no sense without them.
_MIN_LEFT_OUT_WORDS = 5


def check_match(placement: Placement) -> None:
    found, written, heard = map(len, (placement.found, placement.script, placement.heard))
    if not found or found < _MIN_FOUND_SHARE * min(written, heard):
        cause = f"of its {written:,} words, {found:,} are among the {heard:,} that were heard"
        cause = f"{cause}; check the files and the language" if heard else "no speech was heard"
        message = f"the script is not of this recording: {cause}"
        raise InvalidInputError(message, "script_mismatch", "text")


def is_found(word: Word) -> bool:
    """A word that was not said has no length. Nor has a lone mark, which nobody could say."""
    return word.end_s > word.start_s or not key_of(word.text)


def segments_of(
    script: Sequence[ScriptWord], placement: Placement, by_cue: bool
) -> Iterator[tuple[int, Segment]]:
    """A segment for each sentence or cue, and the number of its block. They hold every word."""
    order = sorted(placement.found)
    timed = _without_overlap([placement.found[at] for at in order])
    found = dict(zip((placement.indexes[at] for at in order), timed, strict=True))

    def ends_before(group: list[int], at: int) -> bool:
        last, word = script[group[-1]], script[at]
        is_next_sentence = is_sentence_end(last.text) and bool(key_of(word.text)) and not by_cue
        return is_next_sentence or (last.block, last.speaker) != (word.block, word.speaker)

    def splits(words: list[Word], word: Word) -> bool:
        return words[-1].speaker != word.speaker or (not by_cue and _follows_pause(words, word))

    last = replace(timed[0], end_s=timed[0].start_s)
    for group in split_where(range(len(script)), ends_before):
        # Words that were not said lie next to those of their own sentence that were.
        if first := next((found[at] for at in group if at in found), None):
            last = replace(first, end_s=first.start_s)
        words = []
        for at in group:
            last = found.get(at) or replace(last, start_s=last.end_s, probability=0)
            speaker = script[at].speaker or last.speaker
            words.append(
                Word(script[at].text, last.start_s, last.end_s, last.probability, speaker=speaker)
            )
        for part in split_where(words, splits):
            segment = Segment(part[0].start_s, part[-1].end_s, text_of(part), tuple(part))
            language = placement.language_at(segment.start_s)
            segment = replace(segment, speaker=part[0].speaker, language=language)
            yield script[group[0]].block, segment


def unscripted_speech(placement: Placement) -> Iterator[Passage]:
    heard = placement.heard

    def ends_before(run: list[int], at: int) -> bool:
        return at > run[-1] + 1 or heard[at].start_s - heard[run[-1]].end_s > _PASSAGE_PAUSE_S

    for run in split_where(sorted(placement.unscripted), ends_before):
        words = heard[run[0] : run[-1] + 1]
        if len(words) > 1 or words[0].probability >= _SURE_PROBABILITY:
            yield Passage(words[0].start_s, words[-1].end_s, text_of(words))


def differences(segments: Sequence[Segment], unscripted: Sequence[Passage]) -> Iterator[Notice]:
    """For the formats that have no place for the details."""
    advice = "verbose_json lists them"
    if missing := [word for each in segments for word in each.words if not is_found(word)]:
        place = f"the first near {_clock(missing[0].start_s)}"
        message = f"words of the script that were not found: {len(missing):,}, {place}; {advice}"
        yield Notice("words_not_found", message)
    if unscripted:
        place = f"the first at {_clock(unscripted[0].start_s)}"
        message = (
            f"passages of speech that the script lacks: {len(unscripted):,}, {place}; {advice}"
        )
        yield Notice("speech_not_in_script", message)


def without_unsaid_passages(segments: Sequence[Segment]) -> Iterator[Segment]:
    """For subtitles, where such a passage would have no time to be shown in."""
    for segment in segments:
        if segment.end_s > segment.start_s:
            runs = (list(run) for _, run in groupby(segment.words, is_found))
            kept = (run for run in runs if is_found(run[0]) or len(run) < _MIN_LEFT_OUT_WORDS)
            yield replace(segment, words=tuple(word for run in kept for word in run))


def _follows_pause(words: list[Word], word: Word) -> bool:
    return word.start_s > words[-1].end_s and ends_sentence(words, word)


def _without_overlap(words: Sequence[Word]) -> list[Word]:
    """Neighbours may have been timed in different passes. Each word gets some length."""
    ends_s = [
        min(word.end_s, following.start_s) if following.end_s <= word.end_s else word.end_s
        for word, following in pairwise(words)
    ]
    ordered, earliest_s = [], 0.0
    for word, end_s in zip(words, [*ends_s, words[-1].end_s], strict=True):
        start_s = max(word.start_s, earliest_s)
        earliest_s = max(end_s, start_s + _MIN_WORD_S)
        ordered.append(replace(word, start_s=start_s, end_s=earliest_s))
    return ordered


def _clock(time_s: float) -> str:
    return f"{int(time_s // 3600)}:{int(time_s // 60 % 60):02}:{int(time_s % 60):02}"
