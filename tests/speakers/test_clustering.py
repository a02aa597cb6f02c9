"""Voices among made-up embeddings, whose true speakers are known."""

from dataclasses import replace

import numpy as np
import pytest

from macaw.engine import Word
from macaw.protocol.labels import speaker_label, speaker_labels
from macaw.speakers import clustering
from macaw.speakers.clustering import BLOCK_SAMPLES, find_voices
from macaw.speakers.tracking import RECENT_SAMPLES, VoiceTracker
from macaw.speakers.voice import Sample, Voice, cosines
from macaw.speakers.words import voices_of_words
from tests.support.voices import DIMENSIONS, row_of, sample_of


def samples_of(speakers, seed=0, length_s=1.5):
    rng = np.random.default_rng(seed)
    return [sample_of(who, at * length_s, rng, length_s) for at, who in enumerate(speakers)]


def are_one_to_one(truth, found):
    return len(set(zip(truth, found, strict=True))) == len(set(truth)) == len(set(found))


def labels_of(tracker, turn, at_most=100):
    voices = tracker.add(turn, at_most)
    return [list(voices)[index] for index in cosines(turn, list(voices.values())).argmax(axis=1)]


@pytest.mark.parametrize("seed", range(10))
def test_any_number_of_speakers_is_found(seed):
    truth = np.random.default_rng(seed).permutation(list(range(seed + 1)) * 4)
    samples = samples_of(truth, seed)
    assert are_one_to_one(truth, cosines(samples, find_voices(samples)).argmax(axis=1))


@pytest.mark.parametrize(("count", "found"), [(1, 1), (2, 2), (5, 5), (100, 18)])
def test_a_given_count_is_kept_as_far_as_there_is_speech(count, found):
    assert len(find_voices(samples_of([0, 1, 2] * 6), count)) == found


def test_a_moment_of_another_sound_is_no_speaker():
    assert len(find_voices(samples_of([0] * 9) + samples_of([1], length_s=0.7))) == 1


def test_like_voices_are_two_on_a_telephone_line_and_one_in_full_sound():
    rng, directions = np.random.default_rng(0), np.zeros((2, DIMENSIONS))
    directions[:, :3] = np.sqrt([[0.74, 0.26, 0], [0.74, 0, 0.26]])
    wide = [Sample.of(0, 1500, row_of(each, 1.5, rng)) for each in directions for _ in range(30)]
    assert len(find_voices(wide)) == 1
    assert len(find_voices([replace(each, is_wideband=False) for each in wide])) == 2


def test_a_voice_may_sound_less_like_itself_once_a_noise_has_begun():
    rng, directions = np.random.default_rng(0), np.zeros((2, DIMENSIONS))
    directions[:, :3] = np.sqrt([[0.62, 0.38, 0], [0.62, 0, 0.38]])
    quiet, later = (
        [Sample.of(0, 1500, row_of(d, 1.5, rng)) for _ in range(30)] for d in directions
    )
    assert len(find_voices(quiet + later)) == 2
    assert len(find_voices(quiet + [replace(each, contrast_db=13) for each in later])) == 1


def test_a_long_file_is_compared_block_by_block_and_keeps_a_brief_speaker(monkeypatch):
    pair_counts, linkage = [], clustering.linkage
    monkeypatch.setattr(
        clustering,
        "linkage",
        lambda pairs, how: pair_counts.append(len(pairs)) or linkage(pairs, how),
    )
    truth = [0, 1] * 300 + [2] * 4 + [1, 0] * 300
    samples = samples_of(truth)
    assert are_one_to_one(truth, cosines(samples, find_voices(samples)).argmax(axis=1))
    assert sum(pair_counts) < len(samples) * BLOCK_SAMPLES / 2


def test_live_labels_outlast_the_samples_that_founded_them():
    truth = [0, 1, 2] + [1] * RECENT_SAMPLES + [2, 0]
    tracker, rng = VoiceTracker(speaker_labels()), np.random.default_rng(0)
    turns = [[sample_of(who, 0, rng), sample_of(who, 0, rng)] for who in truth]
    assert [labels_of(tracker, turn) for turn in turns] == [["ABC"[who]] * 2 for who in truth]
    assert len(tracker._recent) == RECENT_SAMPLES


def test_a_label_stays_with_who_had_it_first_though_another_said_more_under_it():
    tracker, rng = VoiceTracker(speaker_labels()), np.random.default_rng(0)
    assert labels_of(tracker, [sample_of(0, 0, rng, 2.0)]) == ["A"]
    for _ in range(8):  # Each too short to found a voice.
        assert labels_of(tracker, [sample_of(1, 0, rng, 0.4)]) == ["A"]
    assert labels_of(tracker, samples_of([1] * 5)) == ["B"] * 5
    assert labels_of(tracker, samples_of([0], seed=1)) == ["A"]


def test_live_a_count_is_a_limit_and_splits_nobody():
    tracker = VoiceTracker(speaker_labels())
    said = [labels_of(tracker, samples_of([who] * 3, at), 2) for at, who in enumerate([0, 0, 1, 2])]
    assert said[:3] == [["A"] * 3, ["A"] * 3, ["B"] * 3]
    assert set(said[3]) < {"A", "B"}


def test_a_speaker_changes_between_words_and_never_inside_one():
    samples = samples_of([0, 1], length_s=2)
    voices = [Voice.of([each]) for each in samples]
    timed = [(" It", 0, 1), (" is", 1, 1.5), (" 3", 1.5, 2), (".5", 2, 2.2), (" No", 2.2, 4)]
    words = [Word(*each, 1) for each in (*timed, (" late", 9, 9))]
    assert voices_of_words(words, samples, voices) == [0, 0, 0, 0, 1, 1]


def test_labels_go_on_past_z():
    assert [speaker_label(index) for index in (0, 25, 26, 27, 702)] == ["A", "Z", "AA", "AB", "AAA"]


def test_no_embedding_shows_in_print():
    (sample,) = samples_of([0])
    assert "array" not in f"{sample} {Voice.of([sample])}"


def test_whoever_answers_a_lone_hello_does_not_take_over_its_label():
    tracker = VoiceTracker(speaker_labels())
    turns = [samples_of([0], 0, 0.4), samples_of([1] * 3, 1), samples_of([0] * 3, 2)]
    assert [labels_of(tracker, turn)[0] for turn in turns] == ["A", "B", "A"]


def test_an_unclear_first_sound_does_not_use_up_one_of_a_given_count():
    tracker = VoiceTracker(speaker_labels())
    turns = [samples_of([9], 0, 0.4), samples_of([0] * 3, 1), samples_of([1] * 3, 2)]
    assert [labels_of(tracker, turn, at_most=2)[0] for turn in turns] == ["A", "B", "A"]


def exchange(*turns):
    """A turn is a speaker and its length, and half a second lies between turns."""
    rng, start_s, samples = np.random.default_rng(0), 0, []
    for who, length_s in turns:
        samples.append(sample_of(who, start_s, rng, length_s))
        start_s += length_s + 0.5
    return samples


INTERVIEW = [(0, 1.5), (0, 1.5), (1, 0.4), (0, 1.5), (0, 0.4), (1, 0.4), (0, 1.5), (1, 0.3)]


@pytest.mark.parametrize("count", [None, 2])
def test_someone_who_gives_only_short_replies_has_a_voice(count):
    samples, truth = exchange(*INTERVIEW), [who for who, _ in INTERVIEW]
    assert are_one_to_one(truth, cosines(samples, find_voices(samples, count)).argmax(axis=1))
    tracker = VoiceTracker(speaker_labels())
    assert [labels_of(tracker, [each])[0] for each in samples] == ["AB"[who] for who in truth]


def test_short_sounds_make_no_voice_where_none_is_missing():
    assert len(find_voices(exchange(*INTERVIEW), 1)) == 1
    assert len(find_voices(exchange(*INTERVIEW, *[(2, 1.5)] * 4))) == 2
    assert len(find_voices(exchange(*[(0, 1.5), (0, 0.5)] * 20, (1, 0.4)))) == 1
