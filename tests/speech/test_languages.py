"""Recordings that change language, mix scripts, or have several tracks."""

import csv
from collections import Counter
from dataclasses import replace
from functools import cache
from io import BytesIO
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.audio import read_audio
from asr.language.chinese import convert_text
from asr.pipeline.language_changes import best_path
from asr.pipeline.language_scores import phrases_of
from asr.pipeline.languages import LanguageStage
from asr.pipeline.registry import load
from asr.pipeline.route_table import RouteTable
from asr.pipeline.stages import STAGES
from asr.recogniser.excerpt import Encoding, Excerpt, encode
from asr.records import Alternative, Recording, Segment, Transcript, Word
from asr.scoring import normalise
from asr.segmentation.window import Region, Window
from asr.settings import Settings
from asr.transcriber import Transcriber
from tests.support.audio_files import sound_file
from tests.support.speech import example


@cache
def transcriber():
    return Transcriber(Settings(model="base", second_pass="off"))


def transcribe(recording):
    ((_, result),) = transcriber().transcribe([recording])
    assert isinstance(result, Transcript), result
    return result


def case(shared_data, name, **fields):
    return Recording(name, lambda: (shared_data.parent / "cases" / name).open("rb"), **fields)


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_the_path_is_the_best_of_all(seed, steps):
    scores = np.random.default_rng(seed).uniform(-6, 0, (steps, 3))

    def worth(path):
        return scores[range(steps), path].sum() - 2 * np.count_nonzero(np.diff(path))

    total, path = best_path(scores, 2)
    assert [total, worth(path)] == pytest.approx([max(map(worth, product(range(3), repeat=steps)))] * 2)


@given(st.lists(st.tuples(st.integers(1, 900), st.integers(0, 80)), min_size=1, max_size=8))
def test_phrases_fill_a_window_and_end_at_its_pauses(lengths):
    is_speech = np.concatenate([np.arange(spoken + pause) < spoken for spoken, pause in lengths])
    phrases = phrases_of(np.random.default_rng(0).uniform(size=len(is_speech)) + 5 * is_speech, is_speech)
    assert [start for start, _ in phrases] + [len(is_speech)] == [0] + [end for _, end in phrases]
    for own in (is_speech[start:end] for start, end in phrases):
        assert min(70, is_speech.sum()) <= own.sum() <= 400
        pauses = (place for place in range(len(own) - 15) if not own[place : place + 15].any())
        assert all(min(own[:place].sum(), own[place:].sum()) < 70 for place in pauses)


class Tones:
    """An identifier for which a language is a pitch. A high one is vague, and favours the second language."""

    def __init__(self, texts):
        self.asked, self._texts, self.encoder, self.languages = [], texts, self, "abc"

    def encode(self, excerpts):
        return [Encoding(excerpt.window.mel_power().argmax(axis=1)) for excerpt in excerpts]

    def text_scores(self, excerpt, languages):
        self.asked.append((excerpt.window.regions, tuple(languages)))
        return np.array([self._texts.get(language, -1.0) for language in languages])

    def expect(self, wanted):
        pass

    def language_scores(self, excerpt, spans):
        self.asked.append((excerpt.window.regions, excerpt.window.duration_s, tuple(spans)))
        peaks = excerpt.views[0].encodings[self].states
        bands = np.array([[0, -9, -9], [-9, 0, -9], [-9, -9, 0], [-9, 0, -1], [-3, 0, -1], [-1.8, 0, -9]])
        logits = bands[np.digitize(peaks, [15, 35, 55, 68, 76])]
        return np.array([logits[round(100 * start) : round(100 * end)].mean(axis=0) for start, end in spans])


def languages_of_tones(pitches, **texts):
    """A window of 8 s for each pitch, or for each list of pitches that follow one another."""
    tones, times = Tones(texts), np.arange(8 * 16000) / 16000
    windows = (
        Window(
            np.sin(2 * np.pi * np.repeat(pitch, len(times) // np.size(pitch)) * times).astype(np.float32),
            regions=(Region(0, index * len(times)),),
        )
        for index, pitch in enumerate(pitches)
    )
    stage = LanguageStage(SimpleNamespace(identifiers=lambda allowed: [tones], table=RouteTable({})))
    contexts = list(stage.follow(map(Excerpt, windows), stage.start("abc")))
    return "".join(part.language for parts in stage.split(contexts) for part in parts), tones.asked


def test_no_audio_is_scored_twice():
    for pitches, expected in (([300] * 4, "aaaa"), ([300, 1000, 300, 2000], "abac")):
        languages, asked = languages_of_tones(pitches)
        assert languages == expected and len(set(asked)) == len(asked)


def test_a_vague_window_takes_its_neighbours_language_rather_than_the_main_one():
    assert languages_of_tones([300, 300, 2000, 6000, 2000])[0] == "aaccc"


def test_a_vague_part_of_a_window_takes_the_language_before_it():
    assert languages_of_tones([300, 300, 300, 2000, [4000] * 3 + [300] * 5, 300])[0] == "aaaccaa"


def test_a_further_language_needs_a_clear_lead_and_a_likely_text():
    assert languages_of_tones([300, 300, [300] + [1000] * 6 + [300], 300])[0] == "aaabaa"
    assert languages_of_tones([300, 300, 300, 7600, 7600], a=-0.5)[0] == "aaaaa"
    assert languages_of_tones([300, 300, 300, 7600, 7600], b=-0.2)[0] == "aaabb"


def test_of_two_close_languages_the_one_with_the_likelier_text_is_taken():
    assert languages_of_tones([4000])[0] == "b"
    assert languages_of_tones([4000], c=-0.2)[0] == "c"
    assert languages_of_tones([300, 300, 1000, 4000, 2000])[0] == "aabbc"
    assert languages_of_tones([300, 300, 1000, 4000, 2000], c=-0.2)[0] == "aabcc"


def test_a_clear_language_is_not_decoded_to_decide():
    languages, asked = languages_of_tones([300], b=0.0)
    assert languages == "a" and all(len(each) == 3 for each in asked)


def test_speech_is_written_likelier_in_its_own_language():
    recogniser = load("tiny", Settings(model="tiny"), 1, "cpu", Counter())
    (excerpt,) = encode(recogniser.encoder, [Excerpt(Window(example()))])
    english, *others = recogniser.text_scores(excerpt, ["en", "de", "fr"])
    assert -1 < english < 0 and english > max(others)


def test_a_change_inside_a_window_is_found_by_any_share(shared_data):
    with open(shared_data / "languages" / "manifest.csv") as file:
        rows = [row for row in csv.DictReader(file) if (row["language"], row["split"]) == ("de", "tune")]
    german = np.concatenate([read_audio(shared_data / "languages" / row["path"]) for row in rows[:3]])
    english = np.r_[example(), example("order.wav"), example("ferry.ogg"), example()]
    data, change_s = sound_file(np.r_[english, german]), len(english) / 16000
    recording = Recording("both.wav", lambda: BytesIO(data))

    whole = transcribe(recording)
    assert (whole.language, whole.languages) == ("en", ("en", "de"))
    assert all((each.language == "de") == (each.start_s > change_s - 0.5) for each in whole.segments)
    shares = [transcribe(replace(recording, share=(index, 2))) for index in range(2)]
    assert transcriber().finish(recording, shares).segments == whole.segments
    assert transcribe(replace(recording, language="English, French")).languages in (("en",), ("en", "fr"))
    fixed = transcribe(replace(recording, language="en"))
    assert fixed.languages == ("en",) and any("seems to be in de" in each for each in fixed.warnings)


def test_french_after_english_is_not_translated(shared_data):
    transcript = transcribe(case(shared_data, "english_then_french.mp3"))
    french = next(segment for segment in transcript.segments if segment.language == "fr")
    assert french.text.startswith("Vous êtes sur le point") and french.start_s == pytest.approx(63, abs=1)
    assert transcript.languages == ("en", "fr")


def test_mandarin_has_one_script(shared_data):
    text = transcribe(case(shared_data, "mandarin_nine_sentences.mp3")).text
    assert text in (convert_text(text, "zh-Hans"), convert_text(text, "zh-Hant"))
    assert "艺术" in convert_text(text, "zh-Hans")


@pytest.mark.parametrize(
    ("asked", "in_manifest", "text"),
    [
        ("auto", None, "头发很长"),
        ("zh-Hant", None, "頭髮很長"),
        ("zh-Hant", "zh_CN", "头发很长"),
        ("zh", "zh-TW", "頭髮很長"),
    ],
)
def test_the_script_is_the_one_asked_for_or_the_commoner(asked, in_manifest, text):
    rivals = (Alternative("長", 0.5), Alternative("长", 0.3), Alternative("", 0.2))
    words = (*(Word(each, 0, 1, 0.9) for each in "头发很"), Word("長", 1, 2, 0.5, rivals))
    mixed = Segment(0, 0, 2, "头发很長", 0.8, 20, 1, "头发很長", words, language="zh")
    japanese = replace(mixed, text="発見と長", language="ja")
    transcript = Transcript(2, 16000, 1, "zh", (mixed, replace(mixed, text="这里", words=()), japanese))
    for stage in STAGES:
        transcript = stage(Recording("a", BytesIO, in_manifest), transcript, Settings(language=asked))
    first, _, last = transcript.segments
    assert first.text == first.first_pass_text == "".join(word.word for word in first.words) == text
    assert dict(first.words[-1].alternatives) == pytest.approx({text[-1]: 0.8, "": 0.2})
    assert last == japanese


def test_speech_on_the_second_track(shared_data):
    for track in (2, "all"):
        transcriber = Transcriber(Settings(model="base", track=track))
        ((_, transcript),) = transcriber.transcribe([case(shared_data, "speech_on_track_2.mkv")])
        assert " ".join(normalise(transcript.text)) == "a cold lucid indifference reigned in his soul"
