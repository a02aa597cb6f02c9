"""An agent that takes an order and has it confirmed: python voice_agent.py FILE...

The caller says one file after each question. It reads MACAW_URL and MACAW_API_KEY.
"""

import asyncio
import os
import sys

import numpy as np

from macaw.audio import AudioPreprocessingPipeline
from macaw.client import (
    Client,
    Error,
    FinalTranscript,
    LiveSession,
    MacawError,
    TurnPaused,
    TurnResumed,
)

FRAME_SAMPLES, FRAME_S = 320, 0.02
PATIENCE_FRAMES = 1500  # The caller waits 30 s for a question.
questions: asyncio.Queue[str] = asyncio.Queue()
voice = bytearray()  # What the agent has yet to play, in the session's audio format.


async def think(heard: str) -> str:
    """Your language model goes here. It may be cancelled, so it must not act yet."""
    return f'You said "{heard}" Is that right?'


async def ask(session: LiveSession, question: str, expect: list[str] | None = None) -> None:
    """Your text-to-speech goes here. Add its audio to `voice`."""
    await session.configure(expect=expect)
    print("agent:", question, flush=True)
    questions.put_nowait(question)


async def agent(session: LiveSession) -> None:
    await ask(session, "What can I get you?")
    thoughts: dict[int, asyncio.Task[str]] = {}
    async for event in session:
        match event:
            case TurnPaused(text=text) if text:
                thoughts[event.segment_id] = asyncio.create_task(think(text))
            case TurnResumed() if event.segment_id in thoughts:
                thoughts.pop(event.segment_id).cancel()
            case FinalTranscript(text=text) if text:
                print("caller:", text)
                thought = thoughts.pop(event.segment_id, None) or asyncio.create_task(think(text))
                if event.match:
                    thought.cancel()
                if event.match == "yes":
                    print("agent: Thank you. It is on its way.")
                    break
                if event.match == "no":
                    await ask(session, "Sorry. What can I get you?")
                else:
                    await ask(session, await thought, expect=["yes", "no"])
            case Error():
                print(event.message, file=sys.stderr)


async def caller(session: LiveSession, answers: list[np.ndarray]) -> None:
    """Your microphone or call goes here. Silence is sent too, since that ends a turn."""

    async def play(audio: np.ndarray) -> None:
        for start in range(0, len(audio), FRAME_SAMPLES):
            heard = audio[start : start + FRAME_SAMPLES].astype("<f4").tobytes()
            played = bytes(voice[: len(heard)]).ljust(len(heard), b"\0")
            del voice[: len(heard)]
            await session.send(played, "agent")  # So that its echo is not taken for the caller.
            await session.send(heard)
            await asyncio.sleep(FRAME_S)

    for answer in [*answers, np.zeros(0)]:
        for _ in range(PATIENCE_FRAMES):
            if not questions.empty():
                questions.get_nowait()
                break
            await play(np.zeros(FRAME_SAMPLES))
        await play(answer)
    await session.close()


async def main(paths: list[str]) -> None:
    answers = [AudioPreprocessingPipeline().process(path) for path in paths]
    client = Client(os.environ.get("MACAW_URL", "http://127.0.0.1:8000"))
    live = client.live(
        language="en",
        commit_strategy="semantic",
        input_encoding="pcm_f32le",
        reference_participants=["agent"],
    )
    async with live as session:
        calling = asyncio.create_task(caller(session, answers))
        await agent(session)
        calling.cancel()


try:
    asyncio.run(main(sys.argv[1:])) if sys.argv[1:] else sys.exit(__doc__)
except (MacawError, OSError) as error:
    sys.exit(str(error))
