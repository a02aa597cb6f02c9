"""Stream a file at real speed, as a microphone would: python stream_file.py FILE [URL]"""

import asyncio
import sys

import soundfile

from macaw.client import Client, FinalTranscript, LiveSession, PartialTranscript


async def speak(session: LiveSession, file: soundfile.SoundFile) -> None:
    for block in file.blocks(file.samplerate // 10, dtype="int16"):
        await session.send(block.tobytes())
        await asyncio.sleep(0.1)
    await session.close()


async def main(file: soundfile.SoundFile, client: Client) -> None:
    live = client.live(input_sample_rate=file.samplerate, input_channels=file.channels)
    async with live as session, asyncio.TaskGroup() as tasks:
        tasks.create_task(speak(session, file))
        async for event in session:
            if isinstance(event, PartialTranscript):
                print("...", event.text)
            elif isinstance(event, FinalTranscript):
                print(event.text)


asyncio.run(main(soundfile.SoundFile(sys.argv[1]), Client(*sys.argv[2:])))
