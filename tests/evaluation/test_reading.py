"""Folders and lists, however they were saved."""

import json
import math
from pathlib import Path

import pytest

from macaw.errors import InvalidInputError
from macaw.evaluation.clips import clips_in_folder, spread
from macaw.evaluation.lists import clips_in_list
from macaw.evaluation.scoring import score
from macaw.evaluation.tables import read_rows
from macaw.text.script.reader import spoken_text

SAID = {"a.wav": "Well, café first", "b.mp3": 'Say "no"'}


@pytest.fixture(autouse=True)
def _recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write({"set/a.wav": "", "set/clips/b.mp3": ""})


def write(files, encoding="utf-8"):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(text.encode(encoding))


def read(reader, path, language=None):
    left_out = {}
    return reader(Path(path), language, None, left_out.__setitem__), left_out


def read_list(text, encoding="utf-8"):
    write({"set/list": text}, encoding)
    return read(clips_in_list, "set/list")


@pytest.mark.parametrize(
    "text",
    [
        "Room 12\n7\nR&D is here",
        "\x1b[32mRoom 12\x1b[0m&nbsp;7<br><b>R&D</b> is here",
        "Ann: Room 12\nBo Li: 7 R&D is here",
        "0:01\nRoom 12 7\n00:00:04 R&D is here",
        "1\n00:00:01,000 --> 00:00:02,000\n<i>Room 12</i>\n7\n\n"
        "2\n00:00:02,000 --> 00:00:03,000 X1:5\n{\\an8}ANN: R&D is here\n",
        "1\n0:00:01.0 -> 0:00:02.0\nRoom 12 7\n2\n0:00:02.0 -> 0:00:03.0\nR&D is here",
        "WEBVTT - a title\nKind: captions\n\nSTYLE\n::cue {}\n\nintro\n"
        "00:01.000 --> 00:02.000 align:start\n<v Ann>Room&nbsp;12 7</v>\n\nNOTE to do\nlater\n\n"
        "next one\n00:02.000 --> 00:03.000\nR&amp;D is here",
        "WEBVTT\n\n00:01.000 --> 00:02.000\n \nRoom<00:01.500><c> 12 7</c>\n\n"
        "00:02.000 --> 00:03.000\nRoom 12 7\nR&amp;D<00:02.500><c> is here</c>\n\n"
        "00:03.000 --> 00:03.010\nR&amp;D is here\n",
    ],
)
def test_only_the_speech_of_a_transcript_is_kept(text):
    assert spoken_text(text) == "Room 12 7 R&D is here"


@pytest.mark.parametrize(
    "text",
    [
        "Note this: it works",
        "10:30 suits me",
        "NOTE the time",
        "Dear John: I am well",
        "DEAR JOHN: I AM WELL",
        "Warning: wet floor",
        "A. Lincoln spoke",
        "See you at 10:30",
        "Monday 10:30",
        "3.5 is enough",
        "Here is the plan: we wait",
        "他说\uff1a好",
    ],
)
def test_speech_that_looks_like_a_label_stays(text):
    assert spoken_text(text) == text


@pytest.mark.parametrize(
    "layout",
    [
        "[00:00.000 --> 00:01.500]  {}\n[00:01.500 --> 00:03.000]  {}",
        "00:00.000 --> 00:01.500 {}\n00:01.500 --> 00:03.000 {}",
        "[0.00s -> 1.50s] Jane: {}\n(0:01 - 0:03) {}",
        "[00:00:00] Jane: {}\n[00:00:02] {}",
        "Speaker 1  0:00\n{}\n\nSpeaker 2  0:02\n{}",
        "Speaker 1 0:00\n{}\n{}",
        "Jane Doe 0:00\n{}\nDoe, John 1:00:02\n{}",
        "Jane Doe (00:00):\n{}\n**Bo [00:00:02]:** {}",
        "Q. {}\nA. {}",
        *(
            f"{label} {{}}\n{{}}"
            for label in (
                *("Doe, John:", "Q.", "O\u2019Brien:", "Maria de la Cruz:", "Jane:", "speaker_0:"),
                *("Dr. Zoë Ng (host):", "Иван:", "\u200fJane:"),
            )
        ),
        *(
            f"1\n00:00:00,000 --> 00:00:01,000\n{mark}{{}}\n\n"
            f"2\n\u200f00:00:01,000 --> 00:00:02,000\n{mark}{{}}\u202c"
            for mark in ("&lrm;", "\u200f", "\u202b")
        ),
        "[inaudible\n{}\n{} [laughs]",
        "[inaudible {}\n[laughs] {}",
        "({}\n\n{} (laughs)",
        "{} [door\nslams] {}",
    ],
)
def test_an_ordinary_transcript_scores_no_errors(layout):
    reference = spoken_text(layout.format("Is it raining?", "Not yet."))
    scored = score(reference, "is it raining not yet", "en")
    assert (scored.error_count, len(scored.said)) == (0, 5), reference


def test_a_folder_pairs_its_files_and_names_the_rest():
    names = "a.TXT a.srt clips/B.mp3.txt Zoe\u0308.M4A Zoë.en-GB.vtt lone.flac stray.srt notes.doc"
    write({f"set/{name}": name for name in [*names.split(), "._a.wav", "Thumbs.db"]})
    write({"set/bad.wav": "", "set/bad.txt": "\0\0\0\0"})
    clips, left_out = read(clips_in_folder, "set")
    assert {clip.name: clip.reference for clip in clips} == {
        "a.wav": "a.TXT",
        "clips/b.mp3": "clips/B.mp3.txt",
        "Zoe\u0308.M4A": "Zoë.en-GB.vtt",
    }
    assert left_out == {
        "a.srt": "a.TXT is read in its place",
        "bad.txt": "is not a text file; save it as UTF-8",
        "lone.flac": "has no transcript beside it, such as lone.txt, .srt or .vtt",
        "notes.doc": "is not named like audio or a transcript",
        "stray.srt": "has no audio file of the same name",
    }


def test_of_subtitles_in_two_languages_neither_is_guessed():
    write({"set/a.de.srt": "ja", "set/a.en.srt": "yes"})
    clips, left_out = read(clips_in_folder, "set")
    assert (clips, left_out["a.wav"]) == ([], "has several transcripts: rename one to a.srt")


def test_a_folder_with_only_a_list_points_to_it():
    write({"set/test.tsv": ""})
    with pytest.raises(InvalidInputError, match=r"test\.tsv lists them"):
        read(clips_in_folder, "set")


@pytest.mark.parametrize(
    ("text", "encoding", "language"),
    [
        ("café, it\u2019s Škoda", "cp1252", None),
        ("café für", "mac_roman", None),
        ("café 你好", "utf-16", None),
        ("café", "utf-8-sig", "ru"),
        ("привет", "cp1251", "ru"),
        ("こんにちは", "cp932", "ja"),
        ("臺灣話", "cp950", "zh-TW"),
    ],
)
def test_a_transcript_is_read_in_its_encoding(text, encoding, language):
    write({"set/a.txt": text}, encoding)
    assert read(clips_in_folder, "set", language)[0][0].reference == text


@pytest.mark.parametrize(("text", "encoding"), [("привет", "cp1251"), ("こんにちは", "cp932")])
def test_an_old_encoding_is_not_guessed(text, encoding):
    write({"set/a.txt": text}, encoding)
    assert "--language" in read(clips_in_folder, "set")[1]["a.txt"]


ROWS = [{"audio_filepath": name, "duration": 1.5, "text": text} for name, text in SAID.items()]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "\n\n".join(map(json.dumps, ROWS)),
        json.dumps(ROWS, indent=2, ensure_ascii=False),
        'audio,text\r\na.wav,"Well,\r\ncafé first"\r\nb.mp3,"Say ""no"""\r\n,\r\n',
        'audio, text\na.wav, Well, café first\nb.mp3, Say "no"',
        'sep=;\nMy calls;;\n\n;Transcript ;File Name\n;Well, café first;A.WAV\n;Say "no";b',
        'client_id\tpath\tsentence\n1\ta.wav\tWell, café first\n2\tb.mp3\t"Say ""no"""',
        'Datei;Dauer;Wortlaut\nC:\\old\\a.wav;1,5;Well, café first\n/old/clips/b.mp3;2;Say "no"',
        'a.wav|<i>Well,</i>&nbsp;café first\nclips\\b.mp3|Say "no"',
    ],
)
def test_lists_of_every_kind_give_the_same_clips(text, encoding):
    clips, left_out = read_list(text, encoding)
    assert ({clip.path.name: clip.reference for clip in clips}, left_out) == (SAID, {})
    assert all(clip.duration_s is None for clip in clips)


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_an_open_quote_does_not_swallow_the_next_row(delimiter):
    text = 'path|sentence|locale\na.wav|"Go on|zh-TW\nb.mp3|Stop|ab'.replace("|", delimiter)
    found = [
        (clip.reference, clip.language_tag, clip.unknown_language) for clip in read_list(text)[0]
    ]
    assert found == [('"Go on', "zh-TW", None), ("Stop", None, "ab")]


def test_each_bad_line_is_named_and_the_rest_are_kept():
    rows = [
        {"audio": "a.wav", "text": "one", "offset": 2, "duration": 1.5},
        {"audio": "a.wav", "text": 2, "offset": 4},
        {"audio": "a.wav", "text": "again", "offset": 4},
        {"audio": "gone.wav", "text": "x"},
        {"audio": "b.mp3", "text": None},
        {"audio": "b.mp3", "text": "x", "offset": "nan"},
        {"text": "x"},
    ]
    clips, left_out = read_list("\n".join([*map(json.dumps, rows), '{"audio": ', "7"]))
    assert [(c.reference, c.start_s, c.duration_s) for c in clips] == [
        ("one", 2, 1.5),
        ("2", 4, math.inf),
    ]
    assert left_out == {
        "list, line 3": "repeats a.wav at 4 s",
        "list, line 4": "there is no file gone.wav",
        "list, line 5": "has no `text` for b.mp3",
        "list, line 6": "the start must be a number of seconds, not 'nan'",
        "list, line 7": "names no file under `audio`",
        "list, line 8": "is not a JSON object",
        "list, line 9": "is not a JSON object",
    }


def test_columns_are_not_guessed():
    with pytest.raises(InvalidInputError, match="head them `audio` and `text`"):
        read_list("a.wav,Ann,hello\nb.mp3,Bo,bye")
    with pytest.raises(InvalidInputError, match="head them"):
        read_list("client_id,path,votes\nx1,a.wav,2")
    assert "in quotes" in read_list("text,audio\nyes,b.mp3\nWell, no,a.wav")[1]["list, line 3"]


def test_a_limit_takes_clips_from_all_over():
    assert (spread(range(10), 3), spread(range(2), 3)) == ([0, 3, 6], [0, 1])


@pytest.mark.parametrize(
    "text",
    [
        "audio,start,end,text\na.wav,61.5,63,hi",
        "audio;Start Time;End Time;text\na.wav;1:01,5;00:01:03,000;hi",
        "audio,offset (ms),duration [ms],text\na.wav,61500,1500,hi",
        "audio,start_ms,end (s),text\na.wav,61500,63,hi",
        "audio;start_ms;end_ms;text\na.wav;61,500.0;63\xa0000;hi",
        "audio;start_ms;end;text\na.wav;61.500,0;\uff16\uff13;hi",
        "audio,begin,duration,text\na.wav,61.5 s,1500ms,hi",
        '{"audio": "a.wav", "startMs": 61500, "end_seconds": 63, "text": "hi"}',
    ],
)
def test_a_span_is_read_in_its_unit(text):
    (clip,), _ = read_list(text)
    assert (clip.start_s, clip.duration_s, clip.reference) == (61.5, 1.5, "hi")


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("start;end", "3;2", "not after its start"),
        ("start_ms;end_ms", "1,500;3,000", "thousands separator"),
        ("start (samples);end", "16000;3", "not '16000 samples'"),
    ],
)
def test_a_doubtful_span_is_left_out(columns, cells, cause):
    assert cause in read_list(f"audio;{columns};text\na.wav;{cells};hi")[1]["list, line 2"]


def test_the_date_of_a_call_is_no_span():
    assert read_list("audio,start,text\na.wav,2026-01-05 10:00,hi")[0][0].duration_s is None


@pytest.mark.parametrize("suffix", [".wav", ""])
def test_a_stray_quote_that_a_later_one_closes_takes_no_rows_and_is_reported(suffix):
    write(dict.fromkeys(["set/c1.wav", "set/c2.wav", "set/c3.wav"], ""))
    clips, _ = read_list(f'audio,text\nc1{suffix},"Go\nc2{suffix},Stop\nc3{suffix},Say no"')
    assert [clip.reference for clip in clips] == ['"Go', "Stop", 'Say no"']
    assert "line 2 has a stray double quote" in clips[0].warning
    assert not clips[1].warning


@pytest.mark.timeout(30)
def test_many_broken_json_lines_take_linear_time():
    rows = read_rows(f'{{"audio": "a.wav", "text": "{"word " * 200}",}}\n' * 20_000)
    assert (rows[-1].line_number, rows[-1].problem) == (20_000, "is not a JSON object")
