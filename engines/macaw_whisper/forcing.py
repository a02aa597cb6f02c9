"""Times a text that is given, in one step of the decoder, and says how well the audio fits it."""

from collections.abc import Callable
from itertools import pairwise

from macaw.engine import Pass, Request, Result, Token
from macaw_whisper.dimensions import MAX_TOKENS
from macaw_whisper.loudness import Loudness
from macaw_whisper.model import Model
from macaw_whisper.network import EncodeOptions
from macaw_whisper.words import TimedToken, group_words


def forced_pass(model: Model, request: Request, check_cancelled: Callable[[], None]) -> Pass:
    """It offers no variants, so no guard can change the text. A text too long gives no words."""
    vocabulary = model.vocabulary
    language = request.language or vocabulary.pinned_language or "en"
    prompt = vocabulary.instruction(language, "transcribe")
    ids = vocabulary.encode(request.forced_text)
    if not 0 < len(ids) < MAX_TOKENS - len(prompt):
        return Pass(Result(""), verdict="noise")
    options = EncodeOptions(check_cancelled, request.spare_core)
    forced = model.network.encode(request.audio, options).force(prompt, ids)
    loudness, spans_s = Loudness(request.audio), pairwise(forced.boundaries_s())
    timed = [
        TimedToken(
            Token(id_, vocabulary.utf8(id_), logprob), loudness.after_pause_s(*span_s), span_s[1]
        )
        for id_, logprob, span_s in zip(ids, forced.logprobs, spans_s, strict=True)
    ]
    return Pass(Result.of_words(group_words(timed), language), verdict="speech")
