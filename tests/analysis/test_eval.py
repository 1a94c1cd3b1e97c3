import json
import math
import re
from xml.etree import ElementTree

import pytest

REFERENCES = """Path;Text;Room
talk #1 50%.flac;THE LIBRARY OPENS EVERY MORNING PLEASE RETURN 21 BOOKS;hall
calls/call.wav;hello there good day sir goodbye now;office
calls/quiet.wav;;office
broken.wav;one lost line;office
never.wav;not transcribed;office
"""


@pytest.fixture
def manifest(archive):
    (archive / "references.csv").write_text(REFERENCES, encoding="utf-16")
    return archive / "references.csv"


def test_every_figure(rehear, results, manifest, archive):
    summary = json.loads(rehear("eval", results, "--ref", manifest, "--format", "json", "--by", "room").out)
    # 16 words were heard: 14 right at 0.9, "Bye." wrong at 0.9 and "liberty" wrong at 0.2.
    entropy = 14 * math.log(14 / 16) + 2 * math.log(2 / 16)
    expected = {
        "recordings": 3,
        "words": 16,
        "substitutions": 2,
        "deletions": 1,
        "insertions": 0,
        "wer": 3 / 16,
        "oracle_wer": 2 / 16,
        "wer_with_unscored": 8 / 21,
        "nce": 1 - (14 * math.log(0.9) + math.log(0.1) + math.log(0.8)) / entropy,
        "ece": 15 / 16 * (14 / 15 - 0.9) + 0.2 / 16,
        "auc": 0.75,
        "errors_in_least_confident_tenth": (1 + 0.6 / 15) / 2,
    }
    assert {name: summary[name] for name in expected} == pytest.approx(expected)
    assert (summary["failed"], summary["missing"]) == ([f"{archive}/broken.wav"], [f"{archive}/never.wav"])
    assert {name: group["wer"] for name, group in summary["groups"].items()} == {
        "hall": 1 / 9,
        "office": 2 / 7,
    }


def test_the_table_and_the_plot(rehear, results, manifest, tmp_path):
    printed = rehear("eval", results, "--ref", manifest, "--plot", tmp_path / "new/plot.svg")
    assert re.search(r"^WER +18\.75%", printed.out, re.MULTILINE)
    assert re.search(r"failed: .*/broken.wav\n.*not in the results: .*/never.wav", printed.err)
    assert len(ElementTree.parse(tmp_path / "new/plot.svg").findall("{*}circle")) == 2


def test_undefined_figures_are_null(rehear, results, archive, tmp_path):
    (tmp_path / "ref.csv").write_text(f"path,text\n{archive}/calls/quiet.wav,all lost\n")
    summary = json.loads(rehear("eval", results, "--ref", tmp_path / "ref.csv", "--format", "json").out)
    assert (summary["wer"], summary["nce"], summary["ece"]) == (1, None, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path\na.wav\n", "line 2: scoring needs a `text`"),
        ("path,text\na.wav,one\na.wav,two\n", "line 3: line 2 has another text"),
        ("path,text\na.wav,one\n", "none of the recordings"),
        ("path,text\n", "names no recordings"),
    ],
)
def test_unusable_references(rehear, results, tmp_path, text, message):
    (tmp_path / "ref.csv").write_text(text)
    assert message in rehear("eval", results, "--ref", tmp_path / "ref.csv", status=1).err


def test_an_unknown_column(rehear, results, manifest):
    assert "`floor`" in rehear("eval", results, "--ref", manifest, "--by", "floor", status=1).err
