"""An architecture that is plugged in from one folder: its routes, its vote and its calibrators."""

import json
import threading
from functools import partial
from io import BytesIO

import numpy as np
import pytest
import soxr
from scipy.special import logit

from asr.pipeline import registry
from asr.pipeline.route_table import RouteTable
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
from tests.pipeline.toy import description as toy
from tests.pipeline.toy.recogniser import ALIVE, BATCHES
from tests.support.audio_files import sound_file
from tests.support.speech import example

MODELS = {
    "both": {"en": "she sells sea smells", "de": "sie verkauft Muscheln"},
    "english": {"en": "she tells sea shells"},
    "third": {"en": "he sells sea shells"},
    "german": {"de": "guten Tag"},
    "vague": {"en": "um", "de": "äh"},
    "straying": {"en": "she sells sea shells", "de": "Er beschrieb das Haus. Every sheep does not."},
}
ENGLISH = example()
GERMAN = soxr.resample(soxr.resample(ENGLISH, 16000, 8000), 8000, 16000)


@pytest.fixture(autouse=True)
def toys(tmp_path, monkeypatch):
    monkeypatch.setitem(registry.ARCHITECTURES, "toy", "tests.pipeline.toy")
    monkeypatch.chdir(tmp_path)
    BATCHES.clear()
    ALIVE.clear()
    for name, texts in MODELS.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "config.json").write_text(json.dumps({"model_type": "toy", "texts": texts}))


def transcribe(*sounds, routes=None, **settings):
    recordings = [Recording("a.wav", partial(BytesIO, sound_file(each))) for each in sounds]
    transcriber = Transcriber(
        Settings(**{"model": "both", "second_pass": "always"} | settings), routes=routes
    )
    results = [result for _, result in transcriber.transcribe(recordings)]
    assert not [result for result in results if isinstance(result, Exception)]
    return results


def heard_by(model):
    return [[excerpt.language for excerpt in batch] for batch in BATCHES[model]]


def confidences(transcript):
    return {word.word: round(word.confidence, 2) for segment in transcript.segments for word in segment.words}


def write_calibrator(path, checkpoints, confidence):
    shape = {"features": ["attention_sharpness"], "lows": [-1], "highs": [3], "hidden": [[0], [0]]}
    facts = {"version": 2, "checkpoints": checkpoints, "engine": "toy", "languages": ["en"], "words": 100}
    path.write_text(json.dumps(facts | shape | {"output": [0, 0, logit(confidence)]}))


def test_two_languages_go_to_two_recognisers_in_batches_and_a_third_model_names_them():
    routes = RouteTable({"de": ["german"], "*": ["english"]}, identifiers=["both"])
    results = transcribe(ENGLISH, GERMAN, GERMAN, ENGLISH, routes=routes)
    english, german = ("en", "she tells sea shells"), ("de", "guten Tag")
    assert [(each.language, each.text) for each in results] == [english, german, german, english]
    assert list(map(len, BATCHES["both"])) == [4]
    assert (heard_by("english"), heard_by("german")) == ([["en", "en"]], [["de", "de"]])


def test_a_change_of_language_inside_a_window_changes_the_route():
    routes = RouteTable({"de": ["german"], "*": ["english"]}, identifiers=["both"])
    (result,) = transcribe(np.r_[ENGLISH, GERMAN], routes=routes)
    assert result.text == "she tells sea shells guten Tag"
    first_german = next(segment for segment in result.segments if segment.language == "de")
    assert first_german.start_s == pytest.approx(len(ENGLISH) / 16000, abs=1)


def test_an_identifier_that_is_the_first_recogniser_encodes_each_window_once():
    results = transcribe(ENGLISH, GERMAN)
    assert [each.text for each in results] == list(MODELS["both"].values())
    assert list(map(len, BATCHES["both"])) == [2]


def test_three_systems_outvote_each_ones_error():
    (result,) = transcribe(ENGLISH, routes=RouteTable({"*": ["both", "english", "third"]}))
    assert result.text == "she sells sea shells"
    assert " ".join(segment.first_pass_text for segment in result.segments) == MODELS["both"]["en"]
    rivals = [dict(word.alternatives) for segment in result.segments for word in segment.words]
    assert [set(each) for each in rivals] == [
        {"she", "he"},
        {"sells", "tells"},
        {"sea"},
        {"shells", "smells"},
    ]


def test_a_second_model_is_not_called_for_a_language_that_it_lacks():
    english, german = transcribe(ENGLISH, GERMAN, second_model="english")
    assert (english.text, german.text) == (MODELS["english"]["en"], MODELS["both"]["de"])
    assert heard_by("english") == [["en"]] and {segment.passes for segment in german.segments} == {1}
    assert ["was not asked" in " ".join(each.warnings) for each in (english, german)] == [False, True]


def test_a_word_is_rated_by_the_calibrator_of_the_system_whose_evidence_it_bears(tmp_path):
    write_calibrator(tmp_path / "english" / "calibrator.json", ["english"], 0.9)
    write_calibrator(tmp_path / "mine.json", ["both"], 0.6)
    routes = RouteTable({"*": ["both", "english", "third"]})
    (result,) = transcribe(ENGLISH, routes=routes, calibration="mine.json")
    assert confidences(result) == {"she": 0.9, "sells": 0.75, "sea": 0.75, "shells": 0.75}
    (alone,) = transcribe(ENGLISH, calibration="mine.json")
    assert set(confidences(alone).values()) == {0.6}


def test_a_calibrator_that_was_fitted_with_a_second_model_serves_both_and_borrows_nothing(tmp_path):
    write_calibrator(path := tmp_path / "mine.json", ["both", "both+third"], 0.6)
    fitted = json.loads(path.read_text())
    path.write_text(json.dumps(fitted | {"output": [5, *fitted["output"][1:]]}))
    (result,) = transcribe(ENGLISH, second_model="third", calibration="mine.json")
    # The second model has no attention, which is unknown and not 0.
    assert result.text == MODELS["third"]["en"] and set(confidences(result).values()) == {0.6}


def test_a_second_models_calibrator_is_part_of_the_recipe(tmp_path):
    found = set()
    for confidence in (0.6, 0.7):
        write_calibrator(tmp_path / "third" / "calibrator.json", ["third"], confidence)
        found.add(registry.prepare(Settings(model="english", second_model="third")).fingerprint)
    assert len(found) == 2


def models_of(transcript):
    return [segment.model for segment in transcript.segments]


def test_a_segment_names_the_recognisers_that_wrote_it():
    english, german = transcribe(ENGLISH, GERMAN, second_model="english")
    assert (set(models_of(english)), set(models_of(german))) == ({"both+english"}, {"both"})


def test_a_second_identifier_hears_only_what_the_first_is_unsure_of():
    routes = RouteTable({"de": ["german"], "*": ["english"]}, identifiers=["vague", "both"])
    assert [each.language for each in transcribe(ENGLISH, GERMAN, routes=routes)] == ["en", "de"]
    assert (list(map(len, BATCHES["vague"])), list(map(len, BATCHES["both"]))) == ([2], [1])


def test_where_the_first_pass_goes_ahead_only_a_sample_and_foreign_text_are_identified():
    routes = RouteTable({"*": ["straying"]}, ["both"], fallback="german", self_evident=["en", "de"])
    (result,) = transcribe(np.tile(ENGLISH, 6), routes=routes)
    heard_s = sum(excerpt.duration_s for batch in BATCHES.pop("both") for excerpt in batch)
    assert result.languages == ("en",) and 0 < heard_s < 8.1 < result.duration_s / 4
    assert sum(map(len, BATCHES["straying"])) == len(result.text.split()) / 4
    (result,) = transcribe(np.tile(GERMAN, 6), routes=routes, second_pass="off")
    assert sum(excerpt.duration_s for batch in BATCHES["both"] for excerpt in batch) > result.duration_s


def test_a_given_language_loads_no_identifier_and_no_other_route():
    routes = RouteTable({"de": ["german"], "en": ["missing"], "*": ["english"]}, identifiers=["absent"])
    (result,) = transcribe(GERMAN, routes=routes, language="de")
    assert result.text == "guten Tag"


def test_a_worker_holds_one_of_the_models_that_only_some_languages_need():
    routes = RouteTable({"de": ["german"], "en": ["english"], "*": ["both"]})
    transcriber = Transcriber(Settings(model="both"), routes=routes)
    for sound, name in ((GERMAN, "german"), (ENGLISH, "english"), (GERMAN, "german")):
        ((_, result),) = transcriber.transcribe([Recording("a.wav", partial(BytesIO, sound_file(sound)))])
        assert set(models_of(result)) == {"german", "english"} & set(ALIVE) == {name}


def test_a_slow_load_is_no_silence(monkeypatch):
    routes = RouteTable({"de": ["german"], "*": ["both"]})
    transcriber, beats, load = Transcriber(Settings(model="both"), routes=routes), threading.Event(), toy.load
    transcriber.on_progress = lambda seconds: beats.set()

    def slow(*arguments):
        beats.clear()
        assert beats.wait(30)
        return load(*arguments)

    monkeypatch.setattr(toy, "load", slow)
    ((_, result),) = transcriber.transcribe([Recording("a.wav", partial(BytesIO, sound_file(GERMAN)))])
    assert result.text == "guten Tag"


@pytest.mark.parametrize("second_pass", ["auto", "off"])
def test_only_the_sentence_in_another_language_goes_to_the_fallback(second_pass):
    routes = RouteTable({"*": ["straying"]}, identifiers=["both"], fallback="german")
    english, german = transcribe(ENGLISH, GERMAN, routes=routes, second_pass=second_pass)
    assert (english.text, set(models_of(english))) == ("she sells sea shells", {"straying"})
    assert german.text.lower() == "er beschrieb das haus. guten tag"
    assert models_of(german)[-1].endswith("german") and heard_by("german") == [["de"]]
