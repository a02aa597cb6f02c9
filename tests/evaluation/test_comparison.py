from html.parser import HTMLParser
from pathlib import Path

from macaw.evaluation import summary
from macaw.evaluation.clips import Clip
from macaw.evaluation.comparison import Comparison, ModelRun
from macaw.evaluation.report import page
from macaw.evaluation.transcriber import ClipResult, EvalOptions


def compare(references, left_out=(), language="en", **texts):
    """A text of None is a clip that the model failed on."""
    clips = [Clip(name, Path(name), text) for name, text in references.items()]
    runs = [
        ModelRun(
            model,
            {
                clip: ClipResult(text, language, audio_s=6, elapsed_s=2)
                for clip, text in zip(clips, heard, strict=True)
                if text is not None
            },
        )
        for model, heard in texts.items()
    ]
    return Comparison(runs, EvalOptions(), left_out)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1], data))

    def within(self, tag):
        return [text for each, text in self.texts if each == tag]


def test_a_clear_gap_is_told_from_noise():
    right, wrong = "a red car", "a bed cart"
    comparison = compare(
        dict.fromkeys("abcdefghijkl", right),
        poor=[wrong] * 12,
        best=[right] * 12,
        close=[wrong] + [right] * 11,
    )
    poor, best, close = map(comparison.as_json, comparison.results)
    assert [each["wer"] for each in (poor, best, close)] == [66.67, 0, 5.56]
    assert (best["versus_best"], best["speed"]) == (None, 3)
    assert [each["versus_best"]["more_than_noise"] for each in (poor, close)] == [True, False]
    clear, unclear = summary.notes(comparison)[:2]
    assert clear.startswith("best leads poor by 66.7 points")
    assert (clear.split(": ")[1], unclear.split(": ")[1]) == (
        "more than noise.",
        "this may be noise.",
    )


def test_a_clip_that_one_model_failed_on_counts_for_none():
    comparison = compare({"a": "yes", "b": "no"}, one=["yes", "go"], other=["yes", None])
    results = list(map(comparison.as_json, comparison.results))
    assert [(each["wer"], len(each["clips"])) for each in results] == [(0, 1), (0, 1)]


def test_the_detected_language_chooses_the_normaliser_and_the_script_the_unit():
    assert compare({"a": "twenty"}, model=["20"]).best.percent == 0
    assert compare({"a": "twenty"}, language="cy", model=["20"]).best.percent > 0
    chinese = compare({"a": "天气很好"}, language="zh", model=["天气不好"])
    assert [row[1] for row in summary.figures(chinese)] == ["CER", "25.0%"]


def test_the_page_has_the_worst_clip_first_with_its_differences_marked():
    references = {"fine": "good day", "bad": "a red car", "fair": "see you all soon"}
    shown = Page(page(compare(references, model=["Good day.", "a bed", "see you all"]), "calls"))
    assert shown.within("h3") == ["bad", "fair", "fine"]
    assert (shown.within("del")[1:], shown.within("ins")[1:]) == (["red car", "soon"], ["bed"])


def test_text_stays_text_on_the_page():
    markup = "<script>x</script><img src=x> {body} &amp;"
    html = page(compare({markup: markup}, [(markup, markup)], **{markup: [markup + "!"]}), markup)
    shown = Page(html)
    assert not {"script", "img", "link", "a"} & set(shown.tags)
    assert shown.within("h1") == shown.within("h3") == [markup]
    assert shown.within("dd") == [markup, markup + "!"]
    assert "url(" not in html


def test_a_name_cannot_reverse_the_text_after_it():
    assert "\u202e" not in page(compare({"a\u202eb": "hello"}, model=["hello"]), "calls")
