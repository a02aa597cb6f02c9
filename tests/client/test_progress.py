import pytest

from macaw.client import Client
from macaw.client.progress import follow
from macaw.errors import InvalidInputError, UnavailableError
from tests.support.clips import CLIPS


@pytest.mark.parametrize("response_format", ["text", "json"])
def test_progress_changes_neither_the_reply_nor_its_warnings(server, response_format):
    def upload(**progress):
        warnings = []
        fields = {"language": "en", "expect": ["yes"], "on_warning": warnings.append, **progress}
        return Client(server.url).transcribe_as(response_format, clip.path, **fields), warnings

    clip, steps = CLIPS["yes"], []
    assert upload(on_progress=lambda *step: steps.append(step)) == upload()
    assert steps[-1] == pytest.approx((len(clip.audio) / 16_000,) * 2, abs=0.05)


@pytest.mark.parametrize(
    ("last_line", "kind", "cause"),
    [
        ("", UnavailableError, "ended before the transcript"),
        ('data: {"type": "transcript.result", "bo', UnavailableError, "ended before"),
        ('data: {"error": {"type": "server_error", "message": "gone"}}', UnavailableError, "gone"),
        ('data: {"error": {"type": "invalid", "message": "too long"}}', InvalidInputError, "long"),
    ],
)
def test_a_reply_that_breaks_off_is_no_empty_transcript(last_line, kind, cause):
    steps = []
    with pytest.raises(kind, match=cause):
        follow(
            [': progress {"done_s": 2, "duration_s": null}', last_line], lambda *s: steps.append(s)
        )
    assert steps == [(2, None)]
