"""Grammars: what they accept, their slots, and their errors."""

import math
import pickle
import random

import hassil
import pytest

from macaw.errors import InvalidInputError
from macaw.text.expected.options import parse_expect
from macaw.text.expected.saved import parse_saved_grammar

HOME = {
    "sentences": [
        "<turn> (on|off) [the] {room} light[s]",
        "set [the] {room} to {level}[ ](%|percent)",
        "make it {degrees:temperature} degrees",
        "(a|an) ([{size}];[{colour}]) cup",
        "wait {1..90:minutes} minutes",
        "pay {amount}",
    ],
    "expansion_rules": {"turn": "(turn|switch)"},
    "lists": {
        "room": ["Kitchen", "living room", "Zoë's room", {"in": "(hall|lobby)", "out": 7}],
        "level": {"range": {"from": 0, "to": 100, "step": 5}},
        "degrees": {"range": {"from": -10, "to": 30, "fractions": "halves"}},
        "size": {"values": ["small", "twelve ounce", "twenty four ounce"]},
        "colour": ["red", "(dark|light) blue"],
        "amount": {"range": {"from": 1, "to": 10**9}},
    },
    "skip_words": ["could you"],
}


@pytest.mark.parametrize(
    ("text", "sentence", "slots"),
    [
        ("Turn on the kitchen lights.", "turn on the Kitchen lights", {"room": "Kitchen"}),
        ("Uh, could you switch off Living-Room light?", None, {"room": "living room"}),
        ("turn on zoes room light, please", None, {"room": "Zoë's room"}),
        ("Set the lobby to 45%.", "set the lobby to 45 %", {"room": 7, "level": 45}),
        ("set hall to a hundred percent", None, {"room": 7, "level": 100}),
        ("Make it -3.5 degrees", "make it -3.5 degrees", {"temperature": -3.5}),
        ("make it twenty one and a half degrees", None, {"temperature": 21.5}),
        ("A red 12 oz. cup", "a red twelve ounce cup", {"colour": "red", "size": "twelve ounce"}),
        ("a 24-ounce dark blue cup", None, {"size": "twenty four ounce", "colour": "dark blue"}),
        ("A cup.", "a cup", {}),
        ("wait sixteen minutes", "wait 16 minutes", {"minutes": 16}),
        ("Pay 1,250,000.", "pay 1250000", {"amount": 1_250_000}),
    ],
)
def test_a_sentence_gives_its_slots_as_listed(text, sentence, slots):
    read = parse_expect(HOME).read(text)
    assert read == (sentence or read[0], slots)


@pytest.mark.parametrize(
    "text",
    [
        "turn on the garage light",
        "turn on the kitchen",
        "don't turn on the kitchen light",
        "set the hall to 47%",
        "set the hall to 105%",
        "make it 2 5 degrees",
        "make it 2.3 degrees",
        "a red red cup",
        "Um.",
        "",
    ],
)
def test_other_text_is_not_in_it(text):
    assert parse_expect(HOME).read(text) is None


def test_it_accepts_what_hassil_makes_of_the_same_templates():
    rng = random.Random(0)

    def template(depth):
        if depth == 0:
            return rng.choice(["red", "door", "open ", " the ", "s", " lamp"])
        first, second = template(depth - 1), template(rng.randrange(depth))
        shape = rng.choice(["{}{}", "{} {}", "({}|{})", "[{}] {}", "({};{})"])
        return shape.format(first, second)

    for text in (f"go {template(3)}" for _ in range(40)):
        grammar = parse_expect({"sentences": [text]})
        for said in hassil.sample_expression(hassil.parse_sentence(text).expression):
            assert grammar.read(said), (text, said)
            assert not grammar.read(f"{said} x")


def test_a_search_learns_what_may_come_next_among_10000_names():
    names = [f"{a}{b}{c}son" for a in "BCDFGHJKLMNPRSTVWXYZ" for b in "aeiou" for c in range(100)]
    source = {"sentences": ["call {name} [at home]"], "lists": {"name": names}}
    grammar = pickle.loads(pickle.dumps(parse_expect(source)))
    assert len(grammar.continuations("Call")) > 10_000
    assert set(grammar.continuations("Call Ze99")) == {"son"}
    assert " at" in grammar.continuations("Call Ze99son")
    assert grammar.cost("Call Ze9", is_whole=False) == 0
    assert grammar.cost("Call Ze9", is_whole=True) == grammar.cost("Call Q", False) == math.inf
    assert grammar.read("call ze99son") == ("call Ze99son", {"name": "Ze99son"})


_DOUBLING = {f"r{n}": f"[<r{n + 1}>] <r{n + 1}> <r{n + 1}> <r{n + 1}>" for n in range(10)}


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sentences": []}, "expect.sentences must be a list of at least one"),
        ({"sentences": "hello"}, "expect.sentences must be a list"),
        ({"sentences": ["ok", "turn (on|off"]}, r"sentences\[1\] has a '\(' at character 6"),
        ({"sentences": ["a ] b"]}, r"'\]' at character 3"),
        ({"sentences": ["a {} b"]}, r"sentences\[0\] is not a template"),
        ({"sentences": ["call {name}"]}, r"sentences\[0\] uses \{name\}, which is not in lists"),
        ({"sentences": ["<a>"]}, "<a>, which is not in expansion_rules"),
        ({"lists": {"x": {"wildcard": True}}}, "is a wildcard"),
        ({"lists": {"x": ["a", None]}}, r"lists.x\[1\] must be a text"),
        ({"lists": {"x": ["{x}s"]}}, r"lists.x\[0\] is recursive"),
        ({"lists": {"x": {"range": {"from": 5, "to": 1}}}}, "lists.x.range needs `from`"),
        ({"lists": {"x": ["a"] * 30_001}}, "lists.x takes the grammar past its limit"),
        ({"lists": {"x": [math.nan]}}, "finite numbers"),
        ({"list": {}}, "has 'list'"),
        (
            {"sentences": ["<a>"], "expansion_rules": {"a": "x <b>", "b": "[<a>]"}},
            "expansion_rules.b is recursive: <a> uses <b> uses <a>",
        ),
        (
            {"sentences": ["<r0>"], "expansion_rules": _DOUBLING | {"r10": "x"}},
            r"sentences\[0\] takes the grammar past its limit",
        ),
        ({"sentences": [f"({';'.join('abcdefghijklmnopqrst')})"]}, "past its limit"),
        ({"sentences": ["(" * 500 + "a" + ")" * 500]}, "nested too deeply"),
    ],
)
def test_a_wrong_grammar_is_refused_with_the_place(fields, cause):
    with pytest.raises(InvalidInputError, match=cause) as raised:
        parse_expect({"sentences": ["{x}"], **fields})
    assert raised.value.param == "expect"


def test_a_saved_grammar_keeps_the_words_that_yaml_would_convert():
    saved = "sentences: ['{x}']\nlists:\n  x: [on, no, 007, 12, {in: yes, out: true}]\n"
    values = ["on", "no", "007", 12, {"in": "yes", "out": True}]
    assert parse_saved_grammar(saved)["lists"]["x"] == values


def test_saved_json_may_have_comment_lines_and_whole_numbers_with_a_point():
    saved = """// exported
    {"sentences": ["{x}"],
     "lists": {"x": {"range": {"from": 0.0, "to": 10.0}}}}"""
    assert parse_expect(parse_saved_grammar(saved)).read("seven") == ("7", {"x": 7})


def test_a_name_with_a_remark_in_brackets_fills_its_slot_as_listed():
    grammar = parse_expect({"sentences": ["call {x}"], "lists": {"x": ["Zoë (work)", "(Al|Bo)"]}})
    assert grammar.read("Call Zoe work.")[1] == {"x": "Zoë (work)"}
    assert grammar.read("Call Bo.")[1] == {"x": "Bo"}
