"""Runs calls as the requests of one worker."""

from macaw.recognition.batching import Batcher


def together(calls, gaps=()):
    """Returns each call's result or error. `gaps` are how often the worker advances after each."""
    batcher, outcomes, gaps = Batcher(), {}, iter(gaps)

    def answer(index):
        try:
            outcomes[index] = calls[index]()
        except Exception as error:
            outcomes[index] = error

    for index in range(len(calls)):
        batcher.submit(lambda index=index: answer(index))
        for _ in range(next(gaps, 0)):
            if not batcher.is_idle:
                batcher.advance()
    while not batcher.is_idle:
        batcher.advance()
    return [outcomes[index] for index in range(len(calls))]
