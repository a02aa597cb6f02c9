"""One participant's audio path: samples, to normalised frames, to VAD, to turns."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from macaw.audio import Audio, GainNormalizeStage, StreamingPreprocessor
from macaw.audio.echo.canceller import NEEDED_SAMPLES, EchoCanceller
from macaw.audio.echo.source import EchoSource
from macaw.audio.pipeline import stages_before_gain
from macaw.audio.stage import NO_AUDIO
from macaw.engine import Notice
from macaw.session.config import SessionConfig
from macaw.session.effects import Effect
from macaw.session.environment import Environment
from macaw.session.epoch_clock import EpochClock
from macaw.session.turns.cuts import lookahead_ms
from macaw.session.turns.history import BEFORE_SOUND_MS, SAMPLES_PER_MS, AudioHistory
from macaw.session.turns.keypad import Keypad
from macaw.session.turns.pause import Pause
from macaw.session.turns.suppression import SuppressionMeter
from macaw.session.turns.turn import Ending, Extent, Turn
from macaw.session.turns.turn_queue import TurnQueue
from macaw.vad import (
    FRAME_MS,
    FRAME_SAMPLES,
    PRE_ROLL_MS,
    SpeechSpan,
    VADConfig,
    VADDetector,
    VADEvent,
)
from macaw.vad.config import MIN_BURST_MS
from macaw.vad.debounce import MAX_RISE_MS

_USUAL_PAUSE_MS = VADConfig().min_silence_duration_ms
# Whoever holds this participant's echo may be up to a second behind them.
_KEPT_SOURCE_SAMPLES = NEEDED_SAMPLES + 1000 * SAMPLES_PER_MS
_SUPPRESSED = Notice(
    "speaker_suppressed",
    "the speaker filter dropped this participant's audio, so words may be missing",
)


class FrameFilter(Protocol):
    """What a participant needs of the session's `SpeakerLock`."""

    @property
    def holder(self) -> str | None: ...

    def apply(self, participant: "Participant", frame: Audio) -> Audio | None: ...

    def report_suppressed(self, participant_id: str, timestamp_ms: int) -> None: ...


@dataclass
class SessionContext:
    """What a session shares with its participants."""

    environment: Environment
    config: SessionConfig
    segment_ids: Iterator[int]
    emit: Callable[[Effect], None]
    frame_counts: dict[str, int] = field(default_factory=lambda: {"scored": 0, "skipped": 0})


class Participant:
    def __init__(
        self, name: str, context: SessionContext, config: SessionConfig, queue: TurnQueue
    ) -> None:
        self.id = name
        self.queue = queue
        self.clock = EpochClock()
        self.next_config = config
        """The session's settings with this participant's language, for the turns to come."""
        self.frames: deque[tuple[Audio, float]] = deque()
        """Frames that wait for their turn on the timeline, each with its time of arrival."""
        self.source = EchoSource()
        """Their recent audio, for those whose audio may hold its echo."""
        self.canceller = EchoCanceller()
        self.keypad = Keypad(name, context.emit)
        self._context = context
        self._preprocessor = StreamingPreprocessor(stages_before_gain())
        self._gain = GainNormalizeStage()
        self._unframed = NO_AUDIO
        self.vad = VADDetector(model_dir=context.environment.settings.vad_model_dir)
        self._debouncer = self.vad.debouncer
        self._debouncer.listens_for_whispers = True
        self._next_gains: deque[Audio | float] = deque()
        self._history = AudioHistory()
        self._locked_out = False
        self._suppression = SuppressionMeter()
        self._lost_sound = False
        """The filter has dropped sound since the last turn."""
        self._is_preempted = False
        """The filter has dropped sound since the last speech of the open turn."""
        self.is_idle = False
        """No speech is under way, and the energy gate is shut."""
        self._adopt_config()

    @property
    def position_ms(self) -> int:
        return self._debouncer.position_ms

    @property
    def hears_speech(self) -> bool:
        return self._debouncer.onset_ms is not None

    @property
    def is_mid_speech(self) -> bool:
        """The last frame was speech, and it takes at least the usual pause to end the turn."""
        is_patient = self._debouncer.config.min_silence_duration_ms >= _USUAL_PAUSE_MS
        return is_patient and self._debouncer.is_mid_speech

    @property
    def is_in_turn(self) -> bool:
        return self.hears_speech or self.queue.is_paused

    @property
    def is_reference(self) -> bool:
        """Their audio serves only to cancel echo. A turn that was under way is still finished."""
        config = self.config_in_use or self.next_config
        return self.id in config.reference_participants

    @property
    def config_in_use(self) -> SessionConfig | None:
        """Speech under way keeps the settings that it began with."""
        return self._config if self.hears_speech else None

    @property
    def needed_from_ms(self) -> int:
        """Where the audio begins that a turn to come may need."""
        return self._history.first_ms(self.queue.audio_from_ms, 0)

    def receive(self, samples: Audio, rate: int, arrived_s: float) -> None:
        self._queue_frames(self._preprocessor.process_samples(samples, rate), arrived_s)

    def share_audio(self) -> None:
        """Copy the frames that have newly come to `source`."""
        self.source.is_reference = self.is_reference
        position = self.position_ms * SAMPLES_PER_MS
        if not position <= self.source.end <= position + len(self.frames) * FRAME_SAMPLES:
            self.source.skip_to(position)
        for index in range((self.source.end - position) // FRAME_SAMPLES, len(self.frames)):
            self.source.append(self.frames[index][0])
        self.source.drop_before(position - _KEPT_SOURCE_SAMPLES)

    def drain(self, now_s: float) -> None:
        """Take the audio that the preprocessor holds back, ahead of a commit or a close."""
        self._queue_frames(self._preprocessor.flush(), now_s)
        self.clock.end_burst()

    def jump_to(self, position_ms: int) -> None:
        """Go on from a later time. Only between turns."""
        self._debouncer.position_ms = position_ms
        self._history.restart_at(position_ms)

    def score_waiting_frames(self) -> None:
        """Only for frames that no filter will change."""
        if len(self.frames) > 1 and self._config is self.next_config and not self.is_reference:
            frames = [frame for frame, _ in self.frames]
            self._next_gains.extend(map(self._gain.gain_for, frames))
            self.vad.score_ahead(map(np.multiply, frames, self._next_gains))

    def process_frame(self, lock: FrameFilter, echo_sources: Sequence[EchoSource]) -> None:
        """The steps of the next frame: echo, key presses, gain, speaker filter, VAD, turn."""
        if not self.hears_speech and self._config is not self.next_config:
            self._adopt_config()
        frame, _ = self.frames.popleft()
        if self.is_reference:
            self.jump_to(self.position_ms + FRAME_MS)
            self.queue.semantic.note_frame(self.position_ms, is_quiet=True)
            return
        if echo_sources:
            frame = self._without_echo(frame, echo_sources)
        if self.next_config.detect_dtmf:
            self.keypad.hear(frame, self.position_ms + FRAME_MS, self.next_config)
        gain = self._next_gains.popleft() if self._next_gains else self._gain.gain_for(frame)
        passed = lock.apply(self, levelled := frame * gain)
        self._locked_out = passed is None
        self._watch_for_lost_sound(frame, levelled if passed is None else None, lock)
        if passed is None:
            score = None
            # Under a lock the frame is kept as pre-roll, in case the lock comes free.
            # An open turn would hand it to the engine, so there it becomes silence.
            if lock.holder is None or self.hears_speech:
                frame = levelled = np.zeros_like(frame)
            events = self.vad.skip(levelled)
        else:
            frame, score = passed / gain, self.vad.score(passed)
            events = self.vad.step(passed)
            self._is_preempted &= not self._debouncer.is_mid_speech
        self._history.append(frame, score)
        for event in events:
            self._start_or_end_turn(event)
        if self._config.diarize:
            self._hear_voice(frame if score else None)
        self._limit_history()
        is_skipped = score is None or score.skipped
        self._context.frame_counts["skipped" if is_skipped else "scored"] += 1
        self.queue.semantic.note_frame(self.position_ms, is_quiet=not self.hears_speech)
        self.is_idle = is_skipped and not self.is_in_turn

    def request_decodes(self) -> None:
        self._request_text()
        self.queue.voices.request(self._context.config)  # Second, so that text gets a worker first.

    def _request_text(self) -> None:
        """Ask for the partial or early final that the audio so far calls for."""
        self.queue.advance()
        if self.queue.awaits_clock:
            return
        paused = self._debouncer.paused_span()
        ends_by_itself = self._debouncer.ends_on_silence
        if paused and ends_by_itself and self._context.environment.settings.early_decode:
            self.queue.decode_early(self._extent(paused), self._config, self._history.read)
            return
        self.queue.abandon_early()
        span = self._debouncer.span()
        if span and self._context.config.enable_partial_transcripts:
            extent = self._extent(span)
            self.queue.decode_partial(extent.start_ms, extent.end_ms, self._history.read)

    def commit(self, at_pause: bool) -> None:
        if at_pause and self._debouncer.paused_span():
            for event in self._debouncer.flush():
                self._start_or_end_turn(event)
        else:
            self._end_buffered("commit", self._unframed)

    def finish(self, reason: str) -> None:
        """End whatever is being said, because no more of it will come."""
        if self._config.commit_strategy == "manual" or self.hears_speech:
            self._end_buffered(reason, self._unframed)
        else:
            self.queue.semantic.stop(reason)
            self.queue.advance()

    def clear(self, reason: str) -> None:
        self.clock.end_burst()
        self._end_buffered(reason, self._unframed, keep_audio=False)

    def _adopt_config(self) -> None:
        self._config = self.next_config
        self.vad.configure(self._config.vad)
        self._debouncer.ends_on_silence = self._config.commit_strategy != "manual"
        self._debouncer.cut_margin_ms = lookahead_ms(self._config, self._context.environment)

    def _queue_frames(self, audio: Audio, arrived_s: float) -> None:
        if len(self._unframed):
            audio = np.concatenate([self._unframed, audio])
        framed_samples = len(audio) - len(audio) % FRAME_SAMPLES
        for start in range(0, framed_samples, FRAME_SAMPLES):
            self.frames.append((audio[start : start + FRAME_SAMPLES], arrived_s))
        self._unframed = audio[framed_samples:].copy()

    def _without_echo(self, frame: Audio, sources: Sequence[EchoSource]) -> Audio:
        """It takes a few frames to notice a new echo, so those are taken back."""
        end = self.position_ms * SAMPLES_PER_MS + FRAME_SAMPLES
        frame, missed_frames = self.canceller.process(frame, end, sources)
        if missed_frames:
            self._history.replace_last(missed_frames, frame)
            self.queue.abandon_early()
            echo_from_ms = self.position_ms - missed_frames * FRAME_MS - MAX_RISE_MS
            onset_ms = self._debouncer.onset_ms
            if onset_ms is not None and onset_ms >= echo_from_ms and not self.queue.open_turn:
                self._debouncer.flush()
        return frame

    def _watch_for_lost_sound(self, frame: Audio, dropped: Audio | None, lock: FrameFilter) -> None:
        threshold_dbfs = self._config.vad_sensitivity.energy_threshold_dbfs
        if self._suppression.step(frame, dropped, threshold_dbfs):
            lock.report_suppressed(self.id, self.position_ms + FRAME_MS - MIN_BURST_MS)
        self._lost_sound |= self._suppression.is_sound
        self._is_preempted = self.hears_speech and (
            self._is_preempted or self._suppression.is_sound
        )

    def _hear_voice(self, frame: Audio | None) -> None:
        is_speech = self.hears_speech and not self._debouncer.paused_span()
        start_ms = self.position_ms - FRAME_MS
        self.queue.voices.hear(frame if is_speech else None, start_ms, self._config.model)

    def _limit_history(self) -> None:
        """Cut a manual turn that has grown too long, and free the audio that no turn can need."""
        if self._config.commit_strategy == "manual" and not self.hears_speech:
            sound_ms = self.position_ms - (self._history.sound_from_ms or self.position_ms)
            if sound_ms + BEFORE_SOUND_MS >= max(self._config.max_speech_duration_ms, 3000):
                self._end_buffered("max_duration", NO_AUDIO)
        if self._locked_out and not self.hears_speech:
            self._history.take_until(self.position_ms - PRE_ROLL_MS)
        self._history.trim(self._debouncer.onset_ms)

    def _start_or_end_turn(self, event: VADEvent) -> None:
        span = event.span
        if span is None:
            self._adopt_config_after_cut()
            self._open_turn(event.timestamp_ms, confirmed=True)
            return
        if span.brief:
            self._open_turn(span.start_ms, confirmed=False)
        extent = self._extent(span)
        overrun_ms = 0
        if self.hears_speech and self._debouncer.cut_margin_ms:  # It was cut in mid-speech.
            overrun_ms = self.position_ms - extent.end_ms
        audio = self._history.read(extent.start_ms, extent.end_ms + overrun_ms)
        reason = "max_duration" if span.forced else "preempted" if self._is_preempted else "silence"
        if self._config.may_resume_turns and reason == "silence":
            self.queue.turns[-1].pause = Pause(self.position_ms)
        self._end_turn(extent, audio, reason, overrun_ms)

    def _adopt_config_after_cut(self) -> None:
        """Speech that never pauses still gets new settings, from its next turn."""
        if self._debouncer.onset_ms == self._history.taken_until_ms:
            self._adopt_config()

    def _extent(self, span: SpeechSpan) -> Extent:
        start_ms = self._history.first_ms(span.start_ms - PRE_ROLL_MS, span.audio_end_ms)
        return Extent(start_ms, span.audio_end_ms, span.end_ms, span.brief)

    def _open_turn(self, onset_ms: int, confirmed: bool) -> None:
        turn = Turn(
            segment_id=next(self._context.segment_ids),
            participant_id=self.id,
            config=self._config,
            start_ms=max(onset_ms, self._history.taken_until_ms),
            detected_at_ms=max(self.position_ms, self._history.taken_until_ms),
            clock=self.clock,
            confirmed=confirmed,
        )
        self.queue.add(turn)

    def _end_turn(
        self, extent: Extent, audio: Audio | None, reason: str, overrun_ms: int = 0
    ) -> None:
        self._history.take_until(extent.end_ms)
        detected_at_ms = max(self.position_ms, extent.end_ms)
        was_dropped = reason == "commit" and (self._locked_out or self._lost_sound)
        self._lost_sound = False
        warnings = (_SUPPRESSED,) if was_dropped else ()
        self.queue.end_open_turn(
            Ending(extent, audio, reason, detected_at_ms, warnings, overrun_ms)
        )

    def _end_buffered(self, reason: str, tail: Audio, keep_audio: bool = True) -> None:
        """Make one turn of all audio since the last, whatever VAD made of it."""
        if self.is_reference:
            return
        if not self.hears_speech:
            self._adopt_config()
        history = self._history
        span = next((event.span for event in self._debouncer.flush()), None)
        end_ms = max(self.position_ms + len(tail) // SAMPLES_PER_MS, history.taken_until_ms)
        sound_ms = history.sound_from_ms
        if span is None:
            wanted_ms = end_ms if sound_ms is None else sound_ms - BEFORE_SOUND_MS
        else:
            wanted_ms = min(span.start_ms, span.start_ms if sound_ms is None else sound_ms)
            wanted_ms -= PRE_ROLL_MS
        start_ms = history.first_ms(wanted_ms, end_ms)
        audio = None
        if keep_audio and end_ms - start_ms >= FRAME_MS:
            tail = np.zeros_like(tail) if self._locked_out else tail
            audio = np.concatenate([history.read(start_ms, self.position_ms), tail])
            audio = audio[: (end_ms - start_ms) * SAMPLES_PER_MS]
        if self.queue.open_turn is None:
            self._open_turn(span.start_ms if span else history.taken_until_ms, confirmed=False)
        doubtful = span is None or span.brief
        extent = Extent(start_ms, end_ms, span.end_ms if span else None, doubtful)
        self._end_turn(extent, audio, reason)
