"""Drives the session core with a scripted engine and a fake clock."""

import zlib

from macaw.engine import Result
from macaw.models.catalog import Catalog
from macaw.protocol import commands
from macaw.session.core import Session
from macaw.session.effects import Abandon, Decode, Purpose, Send
from macaw.session.environment import Environment
from macaw.session.filter_registry import FilterRegistry
from macaw.settings import Settings
from tests.support.clips import RATE, pcm16

EPOCH_S = 1_700_000_000.0
CATALOG = Catalog("whisper-base")
FILTERS = FilterRegistry()


def fingerprint(request):
    """An engine whose text changes with any sample or any context that it is given."""
    code = zlib.crc32(request.audio.tobytes() + request.context.encode())
    return Result(f"{len(request.audio)} {code}", language=request.language or "en")


class Call:
    def __init__(self, engine=fingerprint, settings=None, filters=FILTERS, **config):
        self.engine = engine
        self.answers_at_once = True
        self.now_s = 0.0
        self.events, self.decodes, self.pending = [], [], []
        environment = Environment(Settings(_env_file=None, **settings or {}), CATALOG, filters)
        self.session = Session(environment, {}, self.now_s)
        self.client = self.session.connect(None, {})
        if config:
            self.configure(**config)

    def do(self, command, client=None):
        self.session.handle(client or self.client, command, EPOCH_S + self.now_s)
        self.collect()

    def configure(self, **changes):
        self.do(commands.Configure(changes))

    def say(self, audio, name=None, client=None, chunk_s=0.1, paced=False):
        self.say_together({name: audio}, {name: client}, chunk_s, paced)

    def say_together(self, audios, clients=None, chunk_s=0.1, paced=False):
        step = round(chunk_s * RATE)
        for start in range(0, max(map(len, audios.values())), step):
            for name, audio in audios.items():
                if len(chunk := audio[start : start + step]):
                    self.do(commands.AppendAudio(pcm16(chunk), name), (clients or {}).get(name))
            if paced:
                self.wait(chunk_s)

    def wait(self, seconds):
        for _ in range(max(1, round(seconds * 10))):
            self.now_s += seconds / max(1, round(seconds * 10))
            self.session.tick(self.now_s)
            self.collect()

    def close(self):
        self.answers_at_once = True
        self.do(commands.Close())
        return self

    def answer(self):
        decode = self.pending.pop(0)
        self.session.finish_decode(decode, self.engine(decode.request))
        self._take_effects()

    def collect(self):
        self._take_effects()
        while self.answers_at_once and self.pending:
            self.answer()

    def of(self, kind):
        return [event for event in self.events if event.type == kind]

    @property
    def finals(self):
        return self.of("transcript.final")

    @property
    def states(self):
        return [event.state for event in self.of("session.state")]

    @property
    def final_requests(self):
        return [decode.request for decode in self.decodes if decode.purpose is not Purpose.PARTIAL]

    def _take_effects(self):
        for effect in self.session.take_effects():
            if isinstance(effect, Send):
                self.events.append(effect.event)
            elif isinstance(effect, Decode):
                self.pending.append(effect)
                self.decodes.append(effect)
            elif isinstance(effect, Abandon):
                self.decodes.remove(effect.decode)
                if effect.decode in self.pending:
                    self.pending.remove(effect.decode)
