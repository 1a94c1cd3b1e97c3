import shutil
from functools import partial

import numpy as np
import pytest
import soundfile

from asr.keywords.terms import make_terms
from asr.pipeline.spotting.spotter import SHIPPED_MODEL, Spotter
from asr.records import Recording
from jobs.execution.spotting import spotting_recipe
from jobs.results.changes import PUT, Changes
from jobs.results.dataset import Dataset
from jobs.results.rows import build_tables
from tests.support.audio_files import Sound, film
from tests.support.results import by_name
from tests.support.speech import EXAMPLES, example
from tests.support.thread_fleet import open_thread_pool

LIBRARY = EXAMPLES / "audio" / "library.flac"


@pytest.fixture
def spot(rehear, tmp_path):
    def run(source, keywords, *arguments):
        (tmp_path / "keywords.txt").write_text(keywords)
        options = ["--keywords", tmp_path / "keywords.txt"] if keywords else []
        return rehear("spot", source, "--out", tmp_path / "dest", "--format", "json", *options, *arguments)

    return run


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr("jobs.execution.dispatch.open_pool", open_thread_pool)


def test_on_ray_a_bad_file_fails_alone_and_a_rerun_resumes(spot, tmp_path):
    archive = shutil.copytree(EXAMPLES / "audio", tmp_path / "archive")
    (archive / "bad.wav").write_text("not audio")
    first = spot(archive, "return your books\nlibrary\nhelicopter", "--workers", 1)
    stored = by_name(tmp_path / "dest")
    again = spot(archive, "helicopter\nlibrary\nreturn your books")
    found = [(hit["term"], hit["uri"].rpartition("/")[2]) for hit in first.hits]
    assert found == [("library", "library.flac"), ("return your books", "library.flac")]
    assert {name for name, row in stored.items() if row["status"] != "ok"} == {"bad.wav"}
    assert (first.status, again.status) == (3, 0)
    assert again.hits == first.hits
    assert {row["job_id"] for row in by_name(tmp_path / "dest").values()} == {stored["bad.wav"]["job_id"]}


def test_other_keywords_search_again(spot, threads):
    first = spot(LIBRARY, "library")
    assert ([hit["term"] for hit in first.hits], "To search: 1 new." in first.err) == (["library"], True)
    assert [hit["term"] for hit in spot(LIBRARY, "please return", "--model", SHIPPED_MODEL).hits] == [
        "please return"
    ]


def test_a_job_file_and_a_dry_run(rehear, threads, tmp_path):
    (tmp_path / "names.txt").write_text("library")
    keys = 'out = "dest"\nkeywords = "names.txt"\nmodel = "openai/whisper-base"\nexport = ["srt"]'
    (tmp_path / "job.toml").write_text(f'sources = ["{LIBRARY}"]\n{keys}\n[redo]\nbelow = 1.0')
    job = ("spot", "--job", tmp_path / "job.toml", "--format", "json")
    preview = rehear(*job, "--dry-run")
    assert (preview.out, (tmp_path / "dest").exists()) == (f"search\tnew\t{LIBRARY}\n", False)
    assert "no HMM folder" in preview.err
    assert [hit["term"] for hit in rehear(*job).hits] == ["library"]
    assert not (tmp_path / "dest/exports").exists()
    assert rehear(*job, "--dry-run").out == ""
    assert rehear(*job, "--dry-run", "--threshold", 0.5).out.startswith("search\t")


def test_an_example_is_found_where_its_word_is(spot, threads, tmp_path):
    (typed,) = spot(LIBRARY, "library").hits
    clip = example()[round(typed["start_s"] * 16000) : round(typed["end_s"] * 16000)]
    soundfile.write(tmp_path / "clip.wav", np.pad(clip / 3, 4000), 16000)
    (spoken,) = spot(LIBRARY, "", "--example", tmp_path / "clip.wav").hits
    assert spoken["term"] == "clip"
    assert (spoken["start_s"], spoken["end_s"]) == pytest.approx((typed["start_s"], typed["end_s"]), abs=0.1)


def test_stretches_shares_and_channels_lose_and_repeat_nothing(tmp_path):
    period, repeats = 147_200, 9  # The fourth "library" straddles the border at 30 s.
    speech = np.r_[np.zeros(24_000), np.tile(np.pad(example(), (0, period - len(example()))), repeats)]
    soundfile.write(tmp_path / "long.wav", np.c_[0 * speech, speech], 16000)
    spotter = Spotter(spotting_recipe(make_terms(["library"]), (), None, 0.1, "split").settings)
    whole = Recording("long", partial(open, tmp_path / "long.wav", "rb"))
    shares = [Recording(whole.name, whole.open, share=(index, 2)) for index in range(2)]
    alone, *shared = (outcome for _, outcome in spotter.transcribe([whole, *shares]))

    def hits(transcript):
        return [(segment.channel, word.start_s) for segment in transcript.segments for word in segment.words]

    channels, starts_s = zip(*hits(alone), strict=True)
    assert channels == (1,) * repeats
    np.testing.assert_allclose(np.diff(starts_s), period / 16000, atol=0.1)
    assert hits(spotter.finish(whole, shared)) == hits(alone)


@pytest.mark.parametrize("length", [1, 2400, 2500, 16000])
def test_short_and_silent_recordings_have_no_hits(spot, threads, tmp_path, length):
    soundfile.write(tmp_path / "short.wav", np.zeros(length), 16000)
    result = spot(tmp_path / "short.wav", "library")
    assert (result.status, result.hits) == (0, [])


def test_transcripts_are_never_replaced(spot, tmp_path):
    tables = build_tables([({"uri": str(LIBRARY), "recipe": "openai/whisper-base@0 v1"}, None)])
    Dataset(str(tmp_path / "dest")).write_checkpoint(
        1, Changes.of([{"uri": str(LIBRARY), "action": PUT}], tables)
    )
    result = spot(LIBRARY, "library")
    assert (result.status, "holds transcripts" in result.err) == (1, True)


def test_unusable_keywords_examples_and_models(spot, tmp_path):
    soundfile.write(tmp_path / "silent.wav", np.zeros(16000), 16000)
    assert "cannot pronounce the keyword 'Москва'" in spot(LIBRARY, "Москва").err
    assert "lasts over 10 s" in spot(LIBRARY, "", "--example", EXAMPLES / "audio" / "ferry.ogg").err
    assert "less than" in spot(LIBRARY, "", "--example", tmp_path / "silent.wav").err
    assert "hmm.json cannot be read" in spot(LIBRARY, "library", "--model", tmp_path).err
    assert spot(LIBRARY, "").status == 2
    assert not (tmp_path / "dest").exists()


def test_a_track_is_chosen_and_another_searches_again(spot, threads, tmp_path):
    tracks = Sound(np.zeros(16000, np.float32), "flac"), Sound(example(), "flac", language="eng")
    (tmp_path / "film.mkv").write_bytes(film("matroska", *tracks, picture_s=10))
    assert spot(tmp_path / "film.mkv", "library").hits == []
    assert [hit["term"] for hit in spot(tmp_path / "film.mkv", "library", "--track", "en").hits] == [
        "library"
    ]


def test_the_network_cleans_noisy_speech_even_beside_silence_and_spares_clean_speech():
    dry = example(rate=8000)
    hiss = np.random.default_rng(0).normal(0, dry.std(), len(dry))
    speech, noisy = dry + hiss / 300, dry + hiss / 2
    default, plain = (
        spotting_recipe(make_terms(["library"]), (), None, 0.1, denoise=d) for d in (None, False)
    )

    def features(recipe, samples):
        return recipe.settings.acoustics.features(np.pad(samples, (0, 24000)))[: len(speech) // 160]

    clean = features(plain, speech)
    errors = [np.mean((features(recipe, noisy) - clean) ** 2) for recipe in (default, plain)]
    assert errors[0] < 0.8 * errors[1]
    np.testing.assert_array_equal(features(default, speech), clean)
    assert default.name != plain.name
