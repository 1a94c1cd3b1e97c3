"""The default, Granite with whisper-small as its second opinion, on files where a recogniser was wrong."""

from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest

from asr.frames.granite.network import Granite
from asr.pipeline.languages import Context, Languages
from asr.pipeline.written_language import confirmed_stretches
from asr.recogniser.decoding import Span
from asr.recogniser.excerpt import Excerpt
from asr.records import Recording
from asr.scoring import count_errors, normalise
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper.encoding import WhisperEncoder
from benchmarks.corpus import RATE, listed, read, utterances
from benchmarks.sets import load_set
from tests.support.audio_files import sound_file
from tests.support.speech import example


@pytest.fixture(scope="module")
def transcriber(shared_data):
    return Transcriber(Settings(model="auto", precision="int8"))


@pytest.fixture(scope="module")
def transcribe(shared_data, transcriber):
    def words_of(name, language=None):
        path = next((shared_data.parent / "cases").rglob(f"{name}.flac"))
        ((_, found),) = transcriber.transcribe([Recording(name, lambda: path.open("rb"), language)])
        return [word for segment in found.segments for word in segment.words]

    return words_of


def test_one_word_replies_between_pauses_are_written(shared_data, transcriber):
    path = shared_data.parent / "cases/speakers/short_replies.mp3"
    ((_, found),) = transcriber.transcribe([Recording(path.name, lambda: path.open("rb"))])
    replies = [word for word in normalise(found.text) if word.isdigit() or word in ("one", "none")]
    assert len(replies) == 8, found.text


@pytest.mark.parametrize("name", ["music", "distant_crowd", "tape_backwards"])
def test_no_words_without_speech(transcribe, name):
    assert transcribe(name) == []


@pytest.mark.parametrize(
    ("name", "digits"),
    [
        *((f"digits_{digits}", digits) for digits in ("555555", "4111111111111111", "18000000007")),
        ("3_jackson_5", "3"),
        ("7_theo_5", "7"),
    ],
)
def test_digits_are_written_once(transcribe, name, digits):
    assert "".join(normalise(" ".join(word.word.strip(",.") for word in transcribe(name)))) == digits


def test_an_amount_is_whole_and_starts_where_it_is_said(transcribe):
    (amount,) = (word for word in transcribe("amount") if word.word.startswith("$1,250.50"))
    assert amount.start_s == pytest.approx(1.2, abs=0.2)


def test_sentences_that_granite_drops_are_heard_again(transcribe):
    words = transcribe("japanese_six_sentences", "ja")
    assert "靴" in "".join(word.word for word in words if 3.0 < word.start_s < 6.8)
    assert "車が二台" in "".join(word.word for word in words)


def test_a_tape_at_half_speed_is_sped_up_although_granite_reads_most_of_it(transcribe):
    assert transcribe("tape_half_speed")[-1].word.strip(",.") == "replied"


def english(seconds):
    return np.concatenate([read(each.path) for each in utterances("librispeech-dev")[:12]])[: seconds * RATE]


def test_clear_speech_in_one_language_is_hardly_heard_by_any_whisper(transcriber, monkeypatch):
    data, heard, encode = sound_file(english(50)), [], WhisperEncoder.encode
    monkeypatch.setattr(WhisperEncoder, "encode", lambda own, some: heard.extend(some) or encode(own, some))
    ((_, found),) = transcriber.transcribe([Recording("clear.wav", lambda: BytesIO(data))])
    assert found.languages == ("en",) and 0 < sum(each.duration_s for each in heard) < 8.1


@pytest.mark.parametrize("language", ["de", "ar"])
def test_a_change_that_the_sample_misses_is_found_by_any_share(transcriber, language):
    clips = [read(each.path) for each in listed("languages", "report") if each.language == language]
    data = sound_file(np.concatenate([english(18), *clips[:2]]))
    recording = Recording("both.wav", lambda: BytesIO(data))
    (_, whole), (_, share) = transcriber.transcribe([recording, replace(recording, share=(0, 2))])
    assert whole.languages == ("en", language) and share.segments == whole.segments
    assert all((each.language == language) == (each.start_s > 17.5) for each in whole.segments)


def test_the_fast_preset_skips_the_upper_layers_only_where_the_middle_is_sure(shared_data, monkeypatch):
    transcriber, upper, runs = (
        Transcriber(Settings(model="auto", second_pass_budget=0, language="en", precision="int8")),
        Granite.last_states,
        [],
    )

    def heard(path):
        ((_, found),) = transcriber.transcribe([Recording(path.name, lambda: path.open("rb"))])
        return normalise(found.text)

    spoken = utterances("librispeech-dev")[0]
    heard(spoken.path)  # It loads the model, which checks itself.
    monkeypatch.setattr(Granite, "last_states", lambda *given: runs.append(1) or upper(*given))
    said = normalise(spoken.text)
    assert count_errors(said, heard(spoken.path)).errors <= len(said) * 0.1 and not runs
    assert not heard(next((shared_data.parent / "cases").rglob("tape_backwards.flac"))) and runs


def test_spanish_that_was_taken_for_russian_is_not_lost_and_a_stray_is_not_believed(transcriber):
    windows, clips = transcriber._pipeline.windows, load_set("clips", "tune")
    spanish = Window(read(next(each.path for each in clips if "una obra de teatro" in each.text)))
    ((part,),) = windows.run([Context(Excerpt(spanish), Languages(["ru", "es"], "ru"))])
    assert part.decoding.language == "es" and "una obra de teatro" in part.segments[0].text
    russian = Excerpt(Window(read(next(each.path for each in clips if each.language == "ru"))), "ru")
    (same,) = confirmed_stretches(russian, {Span(0, russian.window.duration_s): "en"}, windows.routes)
    assert same.language == "ru"


@pytest.mark.parametrize(("allowed", "expected"), [("en es", ["en", "es"]), ("en ru", ["en"])])
def test_spanish_that_was_taken_for_english_is_not_translated(transcriber, allowed, expected):
    spanish = next(each for each in load_set("clips", "tune") if "situaciones se empleaban" in each.text)
    window = Window(np.concatenate([example(), np.zeros(RATE, np.float32), read(spanish.path)]))
    (parts,) = transcriber._pipeline.windows.run([Context(Excerpt(window), Languages(allowed.split(), "en"))])
    assert [part.decoding.language for part in parts] == expected
    texts = [" ".join(segment.text for segment in part.segments) for part in parts]
    assert "library" in texts[0] and ("se empleaban" in texts[-1]) == ("es" in allowed)
