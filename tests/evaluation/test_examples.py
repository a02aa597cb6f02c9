from macaw.evaluation.examples import HeldOutExamples
from macaw.text.examples import parse_examples


def test_a_clip_gets_neither_its_transcript_nor_a_part_of_it_however_written():
    others = ["I'd like a latte", "my pin is lost", "hell"]
    own = ["HELLO ID LIKE A MOCHA MY PIN IS FOUR TWO", "Caller: I'd like a mocha!", "my pin is 42"]
    own += ["[00:01] Ann Lee: I'd like a mocha.", "0:00:07 My PIN is 42."]
    whole_call = "Good morning. Hello, I'd like a mocha. My PIN is 42. Bye."
    examples = HeldOutExamples([*own, *others, *own, whole_call])
    assert examples.for_reference("Hello, I'd like a mocha. My PIN is 42.") == others
    assert len(examples.for_reference("")) == examples.count == 14


def test_of_too_many_sentences_a_request_gets_some_from_all_over():
    kept = HeldOutExamples(["early"] * 10_000 + ["late"] * 10_001).for_reference("other")
    assert set(parse_examples(kept)) == {"early", "late"}
