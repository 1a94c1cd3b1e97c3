"""Chinese, Japanese and Thai, whose stored words are arbitrary runs of characters."""

import json
import re
import unicodedata
from dataclasses import replace
from itertools import accumulate

import pytest

from asr.language.writing import spaces_before
from asr.records import Transcript
from jobs.analysis.export.cues import make_cues

# Bars mark every place at which a line may break.
SENTENCES = [
    "这种|黄色|固体|是|一种|金属，|科学|家|认为|「艺术」|需要|GPU|和|金属|材料。",
    "這種|黃色|固體|是|一種|金屬|材料|而且|非常|重要",
    "友達に|電話|番号を|教えました。|先週、|姉の|結婚|パーティーが|ありました。",
    "ทุก|คน|ควร|มี|สิทธิ|ใน|การ|ศึกษา |โครงสร้าง|การ|ปกครอง|ของ|ประเทศ|ไทย",
]


def columns(line):
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in line)
    return wide + sum(unicodedata.category(char) != "Mn" for char in line)


@pytest.fixture
def unspaced(make_segment):
    def make(text, start_s=0, run=1):
        words = re.findall(rf"\S{{1,{run}}}", text)
        return replace(make_segment(" ".join(words), start_s), text=text)

    return make


@pytest.mark.parametrize("sentence", SENTENCES)
@pytest.mark.parametrize("run", [1, 3, 7])
def test_subtitles_break_between_real_words(unspaced, sentence, run):
    words = sentence.split("|") * 4
    text = "".join(words)
    cues = make_cues(Transcript(600, 16000, 1, "zh", (unspaced(text, run=run),)))
    lines = [line for cue in cues for line in cue.lines]
    assert all(line in text and columns(line) <= 42 for line in lines)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    ends, allowed = (
        set(accumulate(len(each.replace(" ", "")) for each in parts)) for parts in (lines, words)
    )
    assert len(ends) > 2
    assert ends <= allowed


def test_a_word_that_two_segments_share_stays_whole(unspaced):
    segments = unspaced("这是一种金"), unspaced("属材料。", 2), unspaced("很好", 4)
    cues = make_cues(Transcript(60, 16000, 1, "zh", segments))
    assert [(cue.start_s, cue.lines) for cue in cues] == [(0, ("这是一种金属材料。",)), (4, ("很好",))]


def test_spaces_are_the_texts_own_or_else_follow_the_script():
    words = ["用", "G", "PU", "card", "吧。", "好"]
    assert spaces_before(words, "用GPU card吧。 好") == ["", "", "", " ", "", " "]
    assert spaces_before(words, "another text") == ["", "", " ", " ", "", ""]


def test_characters_are_scored(rehear, make_results, make_segment, unspaced, tmp_path):
    dest = make_results({"/zh.wav": [unspaced("藝術狠美。")], "/ru.wav": [make_segment("Всё хорошо.", 0)]})
    manifest = tmp_path / "ref.csv"
    manifest.write_text("path,text,language\n/zh.wav,艺术很美,zh\n", encoding="utf-8")
    table = rehear("eval", dest, "--ref", manifest).out
    assert re.search(r"Normalised as +zh\b.*Reference characters +4\b.*\nCER +25\.00%", table, re.DOTALL)

    manifest.write_text(manifest.read_text("utf-8") + "/ru.wav,все хорошо,ru\n", encoding="utf-8")
    summary = json.loads(rehear("eval", dest, "--ref", manifest, "--format", "json", "--by", "language").out)
    figures = [(each["unit"], each["wer"], each["cer"]) for each in (summary, *summary["groups"].values())]
    assert figures == [("mixed", 1 / 6, 1 / 4), ("word", 0, None), ("character", 1 / 4, 1 / 4)]
    assert summary["languages"] == ["ru", "zh"]


def test_a_recording_in_two_languages_is_scored_in_both(
    rehear, make_results, make_segment, unspaced, tmp_path
):
    english = replace(make_segment("We won't go today.", 0), language="en")
    dest = make_results({"/a.wav": [english, replace(unspaced("藝術狠", 5), language="zh")]})
    (tmp_path / "ref.csv").write_text("path,text\n/a.wav,we will not go today 艺术很\n", encoding="utf-8")
    summary = json.loads(rehear("eval", dest, "--ref", tmp_path / "ref.csv", "--format", "json").out)
    assert (summary["languages"], summary["unit"], summary["wer"]) == (["en", "zh"], "mixed", 1 / 8)
