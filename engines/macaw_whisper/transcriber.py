"""Decodes one request."""

import math
from collections.abc import Callable
from statistics import fmean

from macaw.workers.contract import SAMPLE_RATE, Request, Result, Token
from macaw_whisper.hints import hint_tokens
from macaw_whisper.loops import loop_start
from macaw_whisper.network import MAX_TOKENS, Network
from macaw_whisper.vocabulary import Vocabulary
from macaw_whisper.words import TimedToken, group_words


def transcribe(
    network: Network,
    vocabulary: Vocabulary,
    request: Request,
    short: bool,
    check: Callable[[], None],
) -> Result:
    for code in filter(None, (request.language, *request.languages)):
        if code not in vocabulary.languages:
            raise ValueError(f"this model does not know the language {code!r}")
    if len(request.audio) < 800 or not request.audio.any():
        return Result("", request.language, no_speech_probability=1.0)
    encoding = network.encode(request.audio, short, check)
    opening = encoding.opening()
    allowed = [request.language] if request.language else request.languages or vocabulary.languages
    shares = {code: opening.languages.get(code, 1.0) + 1e-12 for code in allowed}
    language = max(shares, key=shares.__getitem__)
    hints = hint_tokens(request, vocabulary)
    prompt = [vocabulary.previous, *hints] if hints else []
    prompt += vocabulary.instruction(language, request.task)
    cap = min(MAX_TOKENS - len(prompt), 16 + len(request.audio) * 12 // SAMPLE_RATE)
    draft = encoding.decode(prompt, [], cap, request.temperature)
    ids = draft.ids[: loop_start(draft.ids)]
    if not ids or (opening.no_speech_probability > 0.6 and fmean(draft.logprobs) < -1):
        return Result("", request.language, no_speech_probability=opening.no_speech_probability)
    tokens = [Token(i, vocabulary.utf8(i), p) for i, p in zip(ids, draft.logprobs, strict=False)]
    times = draft.boundaries_s()
    timed = [TimedToken(*each) for each in zip(tokens, times, times[1:], strict=False)]
    return Result(
        vocabulary.decode(ids).strip(),
        language,
        shares[language] / sum(shares.values()),
        math.exp(fmean(draft.logprobs)),
        opening.no_speech_probability,
        request.temperature,
        tuple(tokens),
        group_words(timed, language) if request.word_timestamps else (),
    )
