"""Judges whether a clip holds words, from a decode that had no hints."""

from typing import NamedTuple

# These three are no-speech probabilities.
SURE_SPEECH = 0.5
_LIKELY_NOISE = 0.6
_SURE_NOISE = 0.85
SURE_LOGPROB = -0.8
# A lone word scores low even when right, for it has nothing to follow from.
_GARBLED_LOGPROB = -2.3
# What Whisper learnt from the subtitles of videos' silent endings.
_SAID_OF_NOISE = {"you", "thankyou", "thanksforwatching", "thankyouforwatching"}


class Evidence(NamedTuple):
    text: str
    mean_logprob: float
    no_speech_probability: float
    annotation_probability: float
    is_brief: bool
    is_doubtful: bool


def is_speech(evidence: Evidence) -> bool:
    text, mean_logprob, no_speech, _, is_brief, is_doubtful, *_ = evidence
    letters = "".join(filter(str.isalnum, text)).lower()
    is_garbled = mean_logprob < _GARBLED_LOGPROB
    if not letters or (is_brief and is_garbled):
        return False
    if letters in _SAID_OF_NOISE:
        return mean_logprob > SURE_LOGPROB and no_speech < _LIKELY_NOISE
    if no_speech < _LIKELY_NOISE:
        return True
    if is_brief or is_doubtful:
        return no_speech < _SURE_NOISE and not is_garbled
    return mean_logprob > -1
