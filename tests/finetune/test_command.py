"""Whole runs with whisper-tiny, and what is refused."""

import csv
import shutil
from datetime import UTC, datetime
from unittest.mock import patch

import numpy as np
import pyarrow.parquet as pq
import pytest
import soundfile

from asr.errors import InputError
from asr.pipeline.route_table import TURBO
from asr.records import Recording, Redaction, Segment, Transcript
from asr.scoring import Interval
from asr.settings import Settings
from asr.training.finetune.clips import JoinedClips
from asr.training.finetune.merging import write_merged
from asr.training.finetune.recipe import FinetuneRecipe
from asr.transcriber import Transcriber, prepare
from jobs.cli import main
from jobs.results.corrections import Correction, Corrections
from jobs.results.rows import build_tables
from jobs.storage import store_for
from jobs.training.finetune import finetune
from jobs.training.finetune_data import prepare_data, teacher_keys
from jobs.training.finetune_evaluation import labelled_errors
from jobs.training.finetune_sources import has_transcripts, read_supervisions
from tests.support.speech import EXAMPLES, example

pytestmark = pytest.mark.usefixtures("torch")

LIBRARY = EXAMPLES / "audio/library.flac"
SAID = (
    "The library opens every morning and closes late in the evening. "
    "Please return your books to the desk near the front door."
)
TAUGHT = SAID.replace("desk", "disk")


def manifest(folder, texts):
    for number in range(len(texts)):
        shutil.copy(LIBRARY, folder / f"{number}.flac")
    with open(folder / "list.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("path", "text"), *((f"{n}.flac", text) for n, text in enumerate(texts))])
    return str(folder / "list.csv")


def store(dest, row, transcript):
    for name, table in build_tables([(row, transcript)]).items():
        (dest / name).mkdir(parents=True)
        pq.write_table(table, dest / name / "part-00000.parquet")


def test_a_run_survives_a_kill_and_its_model_writes_what_it_was_taught(tmp_path, monkeypatch):
    sources, out = [manifest(tmp_path, [TAUGHT, TAUGHT, "", SAID, TAUGHT])], tmp_path / "model"
    (tmp_path / "3.flac").write_bytes(b"no audio")
    recipe = FinetuneRecipe(epochs=5, rate=1e-3, strength=1, least_s=5)
    with pytest.raises(StopIteration):
        finetune(sources, "tiny", out, recipe, clock=iter([0, 30]).__next__)
    assert [path.name for path in out.iterdir()] == ["_training"]

    monkeypatch.setattr("jobs.training.finetune_data.Transcriber", None)  # no recording is recognised twice
    (tmp_path / "3.flac").unlink()
    report = finetune(sources, "tiny", out, recipe)
    assert (report.faults, report.words, report.unmatched_words) == (2, 66, 0)
    assert report.wer_after == 0 < report.wer_before
    assert report.has_calibrator and report.is_applied and not report.stands_in_for
    assert not (report.shares_a_recording or (out / "_training").exists())
    ((_, transcript),) = Transcriber(Settings(model=str(out))).transcribe(
        [Recording("library", lambda: LIBRARY.open("rb"))]
    )
    assert transcript.text == TAUGHT and not transcript.warnings

    assert "no better beyond chance" in report.lines()[-1]  # one utterance proves nothing
    assert "too little for an interval" in report.lines()[1]
    clear = report.model_copy(update={"held_out_utterances": 20, "change": Interval(-0.04, -0.06, -0.02)})
    assert "is better" in clear.lines()[-1]
    assert finetune(sources, "tiny", out, recipe) == report
    with pytest.raises(InputError, match="already holds a model"):
        finetune(sources, "tiny", out, FinetuneRecipe())


def test_corrections_are_cut_from_their_channel_and_version(tmp_path):
    tiny = prepare(Settings(model="tiny"))
    audio, dest = tmp_path / "call.wav", tmp_path / "results"
    soundfile.write(audio, np.column_stack([example()[::-1], example()]), 16000)
    version = store_for(str(audio)).stat(str(audio)).version
    row = {"uri": str(audio), "source_version": version, "recipe": "whisper@0 v2 channels=split"}
    segment = Segment(1, 4.0, 6.0, "Hola.", 0.5, 20.0, 1, "Hola.", (), language="es")
    store(dest, row, Transcript(8.0, 16000, 2, "en", (segment,)))
    with pytest.raises(InputError, match="holds no corrections"):
        read_supervisions([str(dest)])
    spans = [(1, 3, "The library", version), (4, 6, "Buenas [tos]", version), (6, 7, "Stale", "older")]
    Corrections(str(dest)).replace(
        [], [Correction(str(audio), 1, *span, datetime.now(UTC)) for span in spans]
    )

    supervisions, _ = read_supervisions([str(dest)])
    (clips,) = prepare_data(supervisions, tiny, "auto", tmp_path, 60).recordings
    assert [(clip.text, clip.language) for clip in clips] == [(" The library", "en"), (" Buenas", "es")]
    np.testing.assert_allclose(JoinedClips(clips[:1]).samples(tmp_path), example()[12000:52000], atol=2e-3)
    soundfile.write(audio, example(), 16000)
    assert "has changed since" in prepare_data(supervisions, tiny, "auto", tmp_path, 60).faults[0]


def test_redacted_spans_reach_neither_the_student_nor_a_teacher(tmp_path):
    uri, dest = str(LIBRARY), str(tmp_path)
    version = store_for(uri).stat(uri).version
    transcript = Transcript(8.0, 16000, 1, "en", (), redactions=(Redaction(0, "name", 4.5, 5.0),))
    store(tmp_path, {"uri": uri, "source_version": version}, transcript)
    assert read_supervisions([dest], "tiny") == ([], [])
    spans = [(1, 3, "The library"), (4, 6, "Please return")]
    Corrections(dest).replace([], [Correction(uri, 0, *span, version, datetime.now(UTC)) for span in spans])
    ((supervision,), _) = read_supervisions([dest], "tiny")
    assert ([phrase.text for phrase in supervision.phrases], supervision.teacher) == ([" The library"], None)


def test_unheard_words_are_neither_labels_nor_scored(tmp_path, make_results, make_segment):
    tiny = prepare(Settings(model="tiny"))
    dest = make_results({LIBRARY: [make_segment("The liberty opens very morning", 0.5)]})
    (version,) = pq.read_table(dest / "recordings")["source_version"].to_pylist()
    heard = Correction(str(LIBRARY), 0, 0.9, 1.65, "library [cough] opens", version, datetime.now(UTC))
    Corrections(str(dest)).replace([], [heard])
    for _ in range(2):  # The second time from the files of the first.
        (clips,) = prepare_data(read_supervisions([str(dest)])[0], tiny, "auto", tmp_path, 60).recordings
        utterance = JoinedClips(clips)
        assert utterance.parts() == [(" The", False), (" library opens", True), (" very morning", False)]
    assert labelled_errors(utterance, "A library opens every morning") == (2, 0)
    assert labelled_errors(
        JoinedClips([clips[0]._replace(text=" OK, uhm, yes", unchecked=())]), "Okay yes"
    ) == (2, 0)
    assert labelled_errors(utterance, "The liberty opens up very morning") == (2, 2)


def test_rows_of_one_recording_are_its_transcript_in_order(tmp_path):
    (path := tmp_path / "turns.csv").write_text("path,text\na.wav,One.\na.wav,Two.\na.wav,Two.\n")
    assert [each.text for each in read_supervisions([str(path)])[0]] == ["One.\nTwo."]


@pytest.mark.parametrize(
    ("text", "flags", "status", "message"),
    [
        (SAID, [], 1, "too little to learn from"),
        (
            "Die Bücherei öffnet jeden Morgen und schließt spät. Bitte gebt Bücher vorn zurück.",
            [],
            1,
            "language that is spoken",
        ),
        (SAID, ["--out", "."], 1, "is not empty"),
        (SAID, ["--out", "s3://bucket/model"], 2, "local folder"),
        (SAID, ["--budget", "soon"], 2, "give a time"),
        (SAID, ["--strength", "0"], 2, "above 0"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, text, flags, status, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as ending:
        main(["train", "finetune", manifest(tmp_path, [text]), "--model", "tiny", "--out", "model", *flags])
    assert ending.value.code == status
    assert message in capsys.readouterr().err


def test_a_teacher_stands_in_for_missing_transcripts(tmp_path, make_results, make_segment):
    listed = manifest(tmp_path, [TAUGHT, ""])
    dest = make_results({tmp_path / f"{n}.flac": [make_segment("word", 0)] for n in (0, 2)})
    shutil.copy(LIBRARY, tmp_path / "2.flac")
    sources = [listed, str(dest)]
    supervisions, faults = read_supervisions(sources, "tiny")
    assert ([each.teacher for each in sorted(supervisions, key=lambda each: each.uri)], faults) == (
        [None, "tiny", "tiny"],
        [],
    )
    with patch("jobs.training.finetune.write_merged", wraps=write_merged) as merge:
        recipe = FinetuneRecipe(epochs=0.1, least_s=5)
        report = finetune(sources, "tiny", tmp_path / "model", recipe, teacher="tiny")
    assert merge.call_args_list[0].args[2] == 0.5
    assert (report.words, report.teacher) == (66, "tiny")
    assert any("against the words of tiny" in line for line in report.lines())


def test_without_any_transcripts_the_vote_teaches_in_added_noise(tmp_path, make_results, make_segment):
    assert has_transcripts(manifest(tmp_path, ["", ""]))
    (listed := tmp_path / "paths.csv").write_text("path\n0.flac\n")
    sources = [str(listed), str(make_results({tmp_path / "1.flac": [make_segment("word", 0)]}))]
    assert teacher_keys("accurate") == {"second_model": TURBO, "second_pass": "always"}
    with (
        patch.dict("jobs.spec.presets._PRESETS", accurate={"model": "tiny", "second_pass": "off"}),
        patch.object(JoinedClips, "samples", autospec=True, side_effect=JoinedClips.samples) as heard,
    ):
        report = finetune(sources, "tiny", tmp_path / "model", FinetuneRecipe(epochs=0.1, least_s=5))
    assert (report.words, report.teacher) == (44, "accurate")
    noises = [call.args[2] for call in heard.call_args_list if call.args[2:]]
    assert all(noises) and len(noises) >= 3  # a step, and the tests before and after
    assert any("in added noise" in line for line in report.lines())
