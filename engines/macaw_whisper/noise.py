"""Judges whether a clip holds words, from a decode that had no hints.

Whisper's no-speech probability is high for any lone word, so it cannot decide alone. A better sign
is its wish to write an annotation such as "[laughs]", which the decoder never lets it do.
"""

from typing import NamedTuple

# These three are no-speech probabilities.
SURE_SPEECH = 0.5
_LIKELY_NOISE = 0.6
_SURE_NOISE = 0.85
SURE_LOGPROB = -0.8
# A lone word scores low even when right, for it has nothing to follow from.
_GARBLED_LOGPROB = -2.3
# These three are probabilities of an annotation.
_VOICE = 0.21
_NO_VOICE = 0.36
_SURELY_NO_VOICE = 0.5
# What Whisper learnt from the subtitles of videos' silent endings.
_SAID_OF_NOISE = {"you", "thankyou", "thanksforwatching", "thankyouforwatching"}


class Evidence(NamedTuple):
    text: str
    mean_logprob: float
    word_logprob: float
    """The mean without punctuation, which is likely after anything."""
    no_speech_probability: float
    annotation_probability: float
    is_brief: bool
    is_doubtful: bool


def is_speech(evidence: Evidence) -> bool:
    text, mean_logprob, word_logprob, no_speech, annotation, is_brief, is_doubtful = evidence
    letters = "".join(filter(str.isalnum, text)).lower()
    is_garbled = mean_logprob < _GARBLED_LOGPROB
    if not letters or (is_brief and is_garbled):
        return False
    if annotation > _annotation_bar(no_speech, is_brief) and word_logprob < SURE_LOGPROB:
        return False
    if letters == "you" and annotation < _VOICE and no_speech < _SURE_NOISE:
        return True  # Most often a "two".
    if letters in _SAID_OF_NOISE:
        return mean_logprob > SURE_LOGPROB and no_speech < _LIKELY_NOISE and annotation < _NO_VOICE
    if no_speech < _LIKELY_NOISE:
        return True
    if is_brief or is_doubtful:
        return no_speech < _SURE_NOISE and not is_garbled
    return mean_logprob > -1 or annotation < _VOICE


def _annotation_bar(no_speech: float, is_brief: bool) -> float:
    """VAD seldom takes noise for speech for long, so longer audio gets the benefit of the doubt."""
    if is_brief:  # Some models give no-speech probabilities near 0 for everything.
        return _NO_VOICE if no_speech > SURE_SPEECH else _SURELY_NO_VOICE
    if no_speech > _LIKELY_NOISE:
        return _NO_VOICE
    return _SURELY_NO_VOICE if no_speech > SURE_SPEECH else 1
