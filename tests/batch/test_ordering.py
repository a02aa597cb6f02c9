import math

from macaw.batch.options import TranscriptionOptions
from macaw.batch.ordering import SegmentQueue
from macaw.batch.subtitles import to_srt
from macaw.text.options import TextOptions
from macaw.text.transcript import Segment
from tests.support.text import timed_words, written


def queue_of(*said, **options):
    queue = SegmentQueue(TranscriptionOptions(text=TextOptions(**options)), "en")
    queue.waiting += (segment(*each) for each in said)
    return queue


def segment(start_s, text, speaker="A"):
    words = timed_words(text, start_s)
    return Segment(start_s, words[-1].end_s, text, words, speaker=speaker, channel=ord(speaker))


def test_a_number_that_goes_on_in_the_next_window_is_awaited_and_joined():
    queue = queue_of((0, "Hello."), (1, "It's 4242."), (2, "Yes?", "B"), smart_format=True)
    assert [each.text for each in queue.take(3)] == ["Hello."]
    queue.waiting += [segment(3, "4242 4242 4242."), segment(4, "Thanks."), segment(9, "Twelve.")]
    assert [(each.speaker, each.text) for each in queue.take(math.inf)] == [
        ("A", "It's 4242 4242 4242 4242."),
        ("B", "Yes?"),
        ("A", "Thanks."),
        ("A", "12."),
    ]


def test_another_channels_read_back_is_masked_in_the_order_of_time():
    queue = queue_of((9, "Was that 11 there?", "B"), (1, "4111"), redact=("pci",))
    assert queue.take(math.inf)[1].text == "Was that [CREDIT_CARD_1] there?"


def test_no_subtitle_divides_a_value():
    for count in range(18):
        said = "word " * count + "4242 4242 4242 4242 on March 3, 1985 " + "word " * 9
        lines = to_srt(written(said, smart_format=True).segments).splitlines()
        assert any("4242 4242 4242 4242" in line for line in lines)
        assert any("March 3, 1985" in line for line in lines)
