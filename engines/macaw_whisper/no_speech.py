"""Judges whether a clip holds words, from a decode that had no hints.

Whisper's no-speech probability is high for any lone word, so it cannot decide alone. Two of its
habits tell more: it wants to begin with an annotation such as "[laughs]", which the decoder never
lets it do, and it takes noise for Nynorsk.
"""

from typing import NamedTuple

from macaw.engine import Verdict

# These three are no-speech probabilities.
_SURE_SPEECH = 0.5
_LIKELY_NOISE = 0.6
_SURE_NOISE = 0.9
_SURE_LOGPROB = -0.8
# A lone word scores low even when right, for it has nothing to follow from.
_WILD_GUESS_LOGPROB = -2.8
_GARBLED_LOGPROB = -3.0
# These three are probabilities of an annotation.
VOICE = 0.21
_NO_VOICE = 0.38
_SURELY_NO_VOICE = 0.5
_NYNORSK_SHARE_OF_NOISE = 0.065
# What Whisper learnt from the subtitles of videos' silent endings.
_SAID_OF_NOISE = {"you", "thankyou", "thanksforwatching", "thankyouforwatching"}


class Evidence(NamedTuple):
    text: str
    mean_logprob: float
    word_logprob: float
    """The mean without punctuation, which is likely after anything."""
    no_speech_probability: float
    annotation_probability: float
    nynorsk_share: float
    """Of all the languages' probability. Zero where the speaker may be Norwegian."""
    is_brief: bool
    is_doubtful: bool


def judge(evidence: Evidence) -> Verdict:
    is_unsure = evidence.word_logprob < _SURE_LOGPROB
    if is_unsure and evidence.annotation_probability > _annotation_bar(evidence):
        return "noise"
    return "speech" if _reads_as_words(evidence) else "unclear"


def _annotation_bar(evidence: Evidence) -> float:
    no_speech = evidence.no_speech_probability
    if evidence.is_brief:
        is_wild_guess = evidence.word_logprob < _WILD_GUESS_LOGPROB
        if is_wild_guess or evidence.nynorsk_share > _NYNORSK_SHARE_OF_NOISE:
            return VOICE
        # Some models give no-speech probabilities near 0 for everything.
        return _NO_VOICE if no_speech > _SURE_SPEECH else _SURELY_NO_VOICE
    # VAD seldom takes noise for speech for long, so longer audio gets the benefit of the doubt.
    if no_speech > _LIKELY_NOISE:
        return _NO_VOICE
    return _SURELY_NO_VOICE if no_speech > _SURE_SPEECH else 1


def _reads_as_words(evidence: Evidence) -> bool:
    text, mean_logprob, _, no_speech, annotation, _, is_brief, is_doubtful = evidence
    letters = "".join(filter(str.isalnum, text)).lower()
    if not letters:
        return False
    if letters == "you" and annotation < VOICE and no_speech < _SURE_NOISE:
        return True  # Most often a "two".
    if letters in _SAID_OF_NOISE:
        return mean_logprob > _SURE_LOGPROB and no_speech < _LIKELY_NOISE and annotation < _NO_VOICE
    if is_brief or is_doubtful:
        return no_speech < _SURE_NOISE and mean_logprob > _GARBLED_LOGPROB
    return no_speech < _LIKELY_NOISE or mean_logprob > -1 or annotation < VOICE
