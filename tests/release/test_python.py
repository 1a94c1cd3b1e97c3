"""The release's Python and SQL examples, and the names that its manual lists."""

import dataclasses
import math
from pathlib import Path

import duckdb
import numpy as np
import pytest

from asr import errors, records
from asr.language.kneser_ney import estimate_ngram
from asr.lattice.confusion import confusion_network, consensus_words
from asr.lattice.lattice import Lattice
from asr.lattice.paths import best_words, density, nbest, oracle_errors
from asr.lattice.posteriors import arc_posteriors, excerpt, prune, word_posteriors
from asr.lattice.rescoring import rescore
from asr.lattice.slf import format_slf
from tests.release.frozen import expected
from tests.support.results import rows
from tests.support.speech import EXAMPLES

PAGES = expected("examples")
RECORDS = {
    "Alternative": "text posterior",
    "Arc": "source target word start_s end_s acoustic language posterior",
    "Word": "word start_s end_s confidence alternatives",
    "Segment": "channel start_s end_s text confidence snr_db passes first_pass_text words alternatives arcs",
    "Recording": "name open language share",
    "Transcript": "duration_s sample_rate channels language segments warnings",
}


def run(code):
    Path("examples").symlink_to(EXAMPLES)
    names = {}
    exec(code, names)
    return names


@pytest.fixture
def words(folder):
    (folder / "out").symlink_to("results")
    return rows("out", "words")


def test_the_transcriber_with_a_released_calibrator(capsys):
    """One run of Whisper serves both the example and the calibrator."""
    (code,) = PAGES["architecture"]
    result = run(code.replace('tiny"', 'tiny", calibration="calls.json"'))["result"]
    assert capsys.readouterr().out == f"ferry.ogg {result.text}\n"
    assert "early this morning" in result.text
    assert not result.warnings
    found = np.mean([word.confidence for segment in result.segments for word in segment.words])
    assert found == pytest.approx(np.mean([word[-1] for word in expected("calibrated")]), abs=0.05)


def test_the_enhancer():
    names = run(PAGES["second-pass-models"][0].replace("asr.whisper.features", "asr.features.mel"))
    assert names["enhanced"].shape == names["power"].shape
    assert 0.05 < names["enhanced"].sum() / names["power"].sum() < 0.95  # The recording is at 5 dB.


def test_the_training_manifest(shared_data):
    assert len(run(PAGES["second-pass-models"][1])["rows"]) == 1167


def test_the_queries(words):
    doubtful, by_desk, changed = (duckdb.connect().sql(sql).fetchall() for sql in PAGES["analysis"][:3])
    assert len(doubtful) == sum(word["confidence"] < 0.5 for word in words)
    assert [desk for desk, _, _ in by_desk] == [None]
    assert len(changed) == sum(row["text"] != row["first_pass_text"] for row in rows("out", "segments"))


@pytest.mark.parametrize("code", PAGES["analysis"][3:], ids=["polars", "pandas"])
def test_the_data_frames(words, code):
    total = run(code)["errors"]["expected_errors"].sum()
    assert total == pytest.approx(sum(1 - word["confidence"] for word in words))


@pytest.mark.parametrize(("name", "released"), RECORDS.items(), ids=list(RECORDS))
def test_records_keep_their_fields(name, released):
    record = getattr(records, name)
    fields = getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)]
    assert set(released.split()) <= set(fields)


def test_errors_keep_their_family():
    assert {errors.AudioError, errors.ModelError} <= set(errors.InputError.__subclasses__())


def test_the_lattice_functions():
    lattice = Lattice(
        sources=np.array([0, 0, 1], np.int32),
        targets=np.array([1, 1, 2], np.int32),
        words=("red", "read", "books"),
        starts_s=np.array([0.0, 0.0, 1.0]),
        ends_s=np.array([1.0, 1.0, 2.0]),
        acoustic=np.log([0.75, 0.25, 1.0]),
        language=np.zeros(3),
    )
    assert best_words(lattice) == consensus_words(lattice) == ["red", "books"]
    assert [each.posterior for each in nbest(lattice, 5)] == pytest.approx([0.75, 0.25])
    assert (oracle_errors(lattice, ["read", "looks"]), density(lattice, 2)) == (1, 1.5)
    assert arc_posteriors(lattice) == pytest.approx([0.75, 0.25, 1])
    assert word_posteriors(lattice)["read"][[50, 150]] == pytest.approx([0.25, 0])
    assert prune(lattice, 0.5).words == ("red", "books")
    assert best_words(excerpt(lattice, 1, 2)) == ["books"]
    assert [rival.word for rival in confusion_network(lattice)[0]][:2] == ["red", "read"]
    model = estimate_ngram([["read", "books"]] * 9 + [["red"]], 2)
    assert best_words(rescore(lattice, model, weight=10)) == ["read", "books"]
    arc = records.Arc(0, 1, "red", 0, 1, math.log(0.75), 0, 0.75)
    assert "J=0 S=0 E=1 W=red a=-0.2877 l=0.0000 p=0.75" in format_slf([arc], "call")
