"""The adaptation commands, on a language whose words are two chords, and a speaker who is higher."""

import numpy as np
import pyarrow.parquet as pq
import pytest
import soundfile

from asr.errors import ModelError
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.storage import load_model
from asr.pipeline.windows import WindowPipeline
from asr.records import Segment, Transcript, Word
from asr.segmentation.window import Window
from asr.settings import Settings
from jobs.cli import main
from jobs.results.rows import build_tables
from jobs.training.adapt_archive import Excerpts, Passage, confident_excerpts, load_excerpts
from jobs.training.reading import Handling

CHORDS_HZ = {
    "do": [(400, 1200), (700, 2000)],
    "re": [(1000, 3000), (300, 1400)],
    "mi": [(550, 1600), (900, 2600)],
}
WORD_S, PAUSE_S, HIGHER = 0.3, 0.25, 1.12
TEXTS = np.random.default_rng(0).choice(list(CHORDS_HZ), (12, 3)).tolist()


def speak(words, pitch, rate=8000):
    random = np.random.default_rng(list("".join(words).encode()))
    time = np.arange(round(WORD_S / 2 * rate)) / rate
    chords = [
        pitch * random.uniform(0.97, 1.03) * np.array(chord) for word in words for chord in CHORDS_HZ[word]
    ]
    sound = np.concatenate([0.1 * np.sin(2 * np.pi * chord[:, None] * time).sum(axis=0) for chord in chords])
    samples = np.pad(sound, round(PAUSE_S * rate))
    return (samples + random.normal(0, 0.003, len(samples))).astype(np.float32)


def train(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["train", *map(str, arguments)])
    return stop.value.code


def train_words(folder, out, *options):
    small = ["--units", "word", "--components", 1, "--states-per-unit", 4, "--no-more-voices"]
    assert train("hmm", folder / "low.csv", "--out", out, *small, *options) == 0
    return out


def recognise(model, words, pitch, **hmm):
    pipeline = WindowPipeline(Settings(model=str(model), hmm=hmm))
    (segments,) = pipeline.recognise([Window(speak(words, pitch, 16000))], "en")
    return [word.word for segment in segments for word in segment.words]


def misfit(folder):
    """How badly the best state fits the higher speaker's frames, in squared standard deviations."""
    model = load_model(folder)
    features = model.transform.apply(model.front_end.statics(speak(["mi", "do", "re"], HIGHER)))
    mixtures = model.acoustic.mixtures
    return ((features[:, None] - mixtures.means[:, 0]) ** 2 / mixtures.variances[:, 0]).mean(2).min(1).mean()


def write_results(dest, recordings, **columns):
    """Each recording is its path, and (word, confidence) pairs."""
    rows = []
    for path, pairs in recordings:
        starts = PAUSE_S + WORD_S * np.arange(len(pairs))
        words = tuple(
            Word(word, at, at + WORD_S, sure) for (word, sure), at in zip(pairs, starts, strict=True)
        )
        segment = Segment(0, starts[0], words[-1].end_s, "", 1.0, 30.0, 1, "", words)
        rows.append(({"uri": str(path), **columns}, Transcript(2.0, 8000, 1, "en", (segment,))))
    for name, table in build_tables(rows).items():
        (dest / name).mkdir(parents=True)
        pq.write_table(table, dest / name / "part-00000.parquet")
    return dest


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chords")
    for name, pitch in (("low", 1.0), ("high", HIGHER)):
        rows = ["path,Reference,text"]
        for index, words in enumerate(TEXTS):
            soundfile.write(folder / f"{name}{index}.wav", speak(words, pitch), 8000)
            rows.append(f"{name}{index}.wav,low{index}.wav,{' '.join(words)}")
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    heard = [(folder / f"high{n}.wav", [(word, 0.95) for word in words]) for n, words in enumerate(TEXTS)]
    write_results(folder / "results", heard)
    return folder


@pytest.fixture(scope="module")
def base(folder):
    return train_words(folder, folder / "base")


@pytest.mark.parametrize(
    "command",
    [
        ["adapt", "high.csv", "--method", "VTLN", "--method", "map"],
        ["adapt", "results"],
        ["channel", "high.csv"],
    ],
)
def test_an_adapted_model_fits_the_speaker_and_decodes_with_the_default_settings(
    folder, base, tmp_path, command
):
    name, source, *options = command
    assert train(name, folder / source, "--model", base, "--out", tmp_path, *options) == 0
    assert misfit(tmp_path) < 0.6 * misfit(base)
    assert recognise(tmp_path, ["mi", "do", "re"], HIGHER) == ["mi", "do", "re"]


def test_a_channel_filter_rules_out_enhancement_even_after_more_adaptation(folder, base, tmp_path, caplog):
    assert train("channel", folder / "high.csv", "--model", base, "--out", tmp_path / "first") == 0
    assert "a channel filter allows no enhancement" in caplog.text
    assert (
        train("adapt", folder / "high.csv", "--model", tmp_path / "first", "--out", tmp_path / "second") == 0
    )
    with pytest.raises(ModelError, match="Remove passes from"):
        recognise(tmp_path / "second", ["re"], HIGHER, passes=3)


def test_margin_statistics_merged_on_ray_give_the_same_model(folder, base, tmp_path):
    means = [load_model(base).acoustic.mixtures.means]
    for workers in (1, 2):
        out, options = (
            tmp_path / str(workers),
            ["--rivals", "lattices", "--width", 1, "--iterations", 2, "--workers", workers],
        )
        assert train("margin", folder / "high.csv", "--model", base, "--out", out, *options) == 0
        means.append(load_model(out).acoustic.mixtures.means)
    assert np.abs(means[1] - means[0]).max() > 0.01
    assert means[2] == pytest.approx(means[1], abs=1e-4)


def test_lda_and_another_front_end_train_and_say_that_enhancement_is_out(folder, tmp_path, caplog):
    model = train_words(folder, tmp_path, "--front-end", "plp", "--lda")
    assert "the plp front end allows no enhancement" in caplog.text
    assert load_model(model).transform.matrix.shape == (40, 9 * 13)
    assert recognise(model, ["re", "mi"], 1.0) == ["re", "mi"]
    with pytest.raises(ModelError, match=r"need plain mfcc.*Remove method from"):
        recognise(model, ["re"], 1.0, method="wiener")


def test_passages_part_at_unknown_words_and_mark_the_doubtful(tmp_path):
    heard = [("Do,", 0.95), ("re", 0.5), ("zebra", 0.99), ("mi-do", 0.9), ("?", 1.0), ("re", 0.2)]
    dest = write_results(tmp_path, [("a.wav", heard), ("b.wav", [("do", 0.3)])])
    (found,) = confident_excerpts(str(dest), CHORDS_HZ, confidence=0.85, minutes=1)
    assert [(one.words, one.trusted) for one in found.passages] == [
        (["do", "re"], [True, False]),
        (["mi", "do"], [True, True]),
    ]
    assert [time for one in found.passages for time in one[1:3]] == pytest.approx([0, 0.85, 1.15, 1.45])


def test_only_as_much_of_the_archive_is_taken_as_was_asked_for(tmp_path):
    dest = write_results(tmp_path, [(f"{index}.wav", [("do", 1.0)] * 10) for index in range(100)])
    chosen = confident_excerpts(str(dest), CHORDS_HZ, confidence=0.9, minutes=0.5)
    assert 30 <= sum(one.end_s - one.start_s for each in chosen for one in each.passages) < 40


@pytest.mark.parametrize(("handling", "channels"), [("split", "split"), ("adjusted", "auto")])
def test_the_archive_is_read_as_the_job_read_it(tmp_path, handling, channels):
    row = {"recipe": "base@0 v3 channels=auto", "channel_handling": handling, "warnings": ["at half speed"]}
    dest = write_results(tmp_path, [("a.wav", [("do", 1.0)])], **row)
    (found,) = confident_excerpts(str(dest), CHORDS_HZ, confidence=0.9, minutes=1)
    assert found.handling == (channels, None, row["warnings"])


def test_a_passage_is_cut_from_its_channel_and_a_changed_recording_is_left_out(tmp_path):
    samples, path = np.random.default_rng(0).uniform(-0.5, 0.5, (40 * 8000, 2)), tmp_path / "call.wav"
    soundfile.write(path, samples, 8000, "FLOAT")
    passages = [Passage(1, 2.0, 35.0, ["do"], [True])]
    recordings = [Excerpts(str(path), size, passages, Handling("split")) for size in (path.stat().st_size, 5)]
    (utterance,), faults = load_excerpts(Mfcc(8000), recordings)
    np.testing.assert_allclose(utterance.statics, Mfcc(8000).statics(samples[16000:280000, 1]), atol=1e-2)
    assert faults == [f"{path}: it has changed since it was transcribed"]


def test_faulty_rows_are_named_and_the_rest_is_used(folder, base, tmp_path, caplog):
    rows = ["low0.wav,,zebra", "gone.wav,,do", f"low0.wav,,{'do ' * 50}"]
    (folder / "flawed.csv").write_text((folder / "high.csv").read_text() + "\n".join(rows))
    assert train("adapt", folder / "flawed.csv", "--model", base, "--out", tmp_path) == 3
    for message in ("line 14: the word 'zebra'", "line 15: ", "line 16: the audio is too short"):
        assert message in caplog.text
    assert misfit(tmp_path) < misfit(base)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("adapt high.csv --model base --out base", "in place"),
        ("adapt high.csv --model results --out new", "only a model from `rehear train hmm`"),
        ("adapt high.csv --model base --out results", "something other than an HMM"),
        ("adapt results --model base --out new --confidence 0.99", "confidence of 0.99"),
        ("adapt one.csv --model base --out new", "1.4 s of audio can be used"),
        ("margin results --rivals frames --model base --out new", "true transcripts"),
        ("channel one.csv --model base --out new", "line 2: no partner is named"),
    ],
)
def test_what_cannot_work_is_refused_and_writes_nothing(folder, base, monkeypatch, capsys, command, message):
    monkeypatch.chdir(folder)
    (folder / "one.csv").write_text(f"path,text\nlow0.wav,{' '.join(TEXTS[0])}\n")
    assert train(*command.split()) == 1
    assert message in capsys.readouterr().err
    assert not (folder / "new").exists()
