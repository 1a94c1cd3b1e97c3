"""wav2vec2 and Parakeet in the pipeline: settings, text, the second pass, and other families beside them."""

import io
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from asr.audio import read_audio
from asr.errors import InputError, ModelError
from asr.features.mel import mel_power
from asr.frames.filtering import filtered
from asr.frames.speech_presence import presence_gain
from asr.frames.written import TermSpeller, spaced, widened
from asr.language.arpa import write_arpa
from asr.language.kneser_ney import estimate_ngram
from asr.lattice.consensus import Slot
from asr.pipeline.registry import load
from asr.recogniser.decoding import Decoding
from asr.recogniser.excerpt import Excerpt, View
from asr.recogniser.interface import Style, recognise
from asr.records import Alternative, Recording
from asr.scoring import count_errors
from asr.second_pass.styles import restyled
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.transcriber import Transcriber, prepare
from jobs.planning.recipe import prepare_recipe
from jobs.spec import JobSpec
from tests.conftest import ROOT
from tests.support.checkpoints import find_checkpoint
from tests.support.speech import EXAMPLES, example

WAV2VEC2 = "facebook/wav2vec2-base-960h"
CTC, TDT = (str(Path(__file__).with_name("models") / f"parakeet-{kind}") for kind in ("ctc", "tdt"))
HMM = str(ROOT / "tests/release/data/model")
DIGITS = "zero one two three four five six seven eight nine".split()  # noqa: SIM905
SENTENCE = "the library opens every morning and closes late in the evening"


def transcribe(samples, **settings):
    soundfile.write(file := io.BytesIO(), samples, 16000, "FLOAT", format="WAV")
    recording = Recording("clip.wav", lambda: io.BytesIO(file.getvalue()))
    ((_, transcript),) = Transcriber(Settings(precision="int8", **settings)).transcribe([recording])
    if isinstance(transcript, Exception):
        raise transcript
    return transcript


def sentence(snr_db=None):
    samples = example()[:76000]
    noise = np.random.default_rng(0).normal(0, samples.std(), len(samples))
    return samples if snr_db is None else samples + noise * 10 ** (-snr_db / 20)


def slots(text, step_s=0.5):
    return [
        Slot(f" {word}", (Alternative(word, 1.0),), place * step_s, (place + 1) * step_s)
        for place, word in enumerate(text.split())
    ]


def text_of(words):
    return "".join(word.written for word in words).strip()


def language_model(path, *sentences):
    write_arpa(estimate_ngram([each.split() for each in sentences], 2), path)
    return str(path)


@pytest.mark.parametrize("length", [0, 1, 159, 16001])
def test_a_gain_of_one_returns_the_samples(length):
    samples = np.random.default_rng(0).standard_normal(length, np.float32)
    gain = np.ones((max(length // 160, 10), 80), np.float32)
    np.testing.assert_allclose(filtered(samples, gain), samples, atol=1e-5)


def test_a_gain_on_the_waveform_is_that_gain_on_its_mel_powers():
    samples, gain = np.random.default_rng(0).standard_normal(32000, np.float32), np.ones((200, 80), "f")
    gain[100:, 40:] = 0.01
    ratio = mel_power(filtered(samples, gain)) / mel_power(samples)
    assert np.median(ratio[103:, 43:]) == pytest.approx(0.01, rel=0.01)
    assert ratio[:98] == pytest.approx(1, abs=0.01) and ratio[:, :35] == pytest.approx(1, abs=0.1)


def test_speech_is_present_around_tokens_as_far_as_they_are_likely():
    posteriors = np.zeros((300, 2), np.float32)
    posteriors[50:52], posteriors[200:202] = (0.7, 0.3), (0.4, 0)
    assert presence_gain(posteriors)[[45, 57, 120, 200], 0] == pytest.approx([1, 1, 0.1, 0.4])


def test_words_of_one_frame_get_spans_of_their_own_within_the_audio():
    words = [Slot(" a", (), *span) for span in ((0, 0.08), (0.5, 0.5), (0.5, 0.5), (0.5, 0.9), (1.0, 1.1))]
    edges = np.ravel([(word.start_s, word.end_s) for word in widened(words, 1.0)])
    assert (np.diff(edges) >= 0).all() and (np.diff(edges)[::2] > 0.009).all()
    assert edges[[0, 1, 2, -1]] == pytest.approx([0, 0.14, 0.46, 1.0])


def test_terms_are_written_as_given_and_only_whole():
    spell = TermSpeller({"New York": "new york", "Zoë": "zoe", "iPhone": "iphone", "tofu": "tofu"})
    assert text_of(spell(slots("a new iphone for zoe, in new york. Tofu"))) == (
        "a new iPhone for Zoë, in New York. Tofu"
    )
    assert text_of(spaced(slots("我 用 wifi ok"))) == "我用wifi ok"


def test_a_second_model_writes_in_the_first_ones_style():
    plain, whisper = Style(is_plain=True), Style()

    def after(first, second, *styles):
        return text_of(restyled(second, Decoding(None, "en", [], slots(first), 0.0), *styles))

    assert after("so Zoë left", slots('So, "Zoë" — I\'m 5%.'), plain, whisper) == "so Zoë i'm 5%"
    second = slots("the paris i am twenty five", 0.25)
    assert after("The Paris 25.", second, whisper, plain) == "the Paris I am 25."


def test_clean_speech_is_written_in_small_letters_in_one_pass_with_the_users_terms():
    transcript = transcribe(sentence(), model=WAV2VEC2, vocabulary=["Library", "R2D2"])
    (segment,) = transcript.segments
    assert (segment.text, segment.passes) == (SENTENCE.replace("lib", "Lib"), 1)
    assert segment.alternatives[0].posterior > 0.5 and segment.confidence > 0.85
    assert segment.start_s == pytest.approx(0.4, abs=0.12)
    assert transcript.language == "en" and ["R2D2" in each for each in transcript.warnings] == [True]


def test_the_second_pass_mends_noisy_speech():
    noisy = transcribe(sentence(0), model=WAV2VEC2)
    first_pass = " ".join(segment.first_pass_text for segment in noisy.segments)
    before, after = (count_errors(SENTENCE.split(), text.split()).errors for text in (first_pass, noisy.text))
    assert after < before and {segment.passes for segment in noisy.segments} == {2}


def test_a_transducer_gets_a_second_pass_only_when_asked():
    passes = [
        transcribe(sentence(0), model=TDT, second_pass=each).segments[0].passes for each in ("auto", "always")
    ]
    assert passes == [1, 2]


@pytest.mark.parametrize("wavers", [True, False])
def test_a_clear_view_outvotes_two_that_waver_or_are_sure_of_silence(wavers, monkeypatch):
    table = find_checkpoint(WAV2VEC2).tokens()

    def posteriors(*frames):
        rows = np.full((len(frames), len(table.texts)), 1e-9, np.float32)
        for row, shares in zip(rows, frames, strict=True):
            for letter, share in shares.items():
                row[table.texts.index(letter) if letter else table.blank] = share
        return np.log(rows)

    clear = posteriors(*({letter: 1} for letter in "blanket"))
    other = posteriors(*[{"": 1}] * 7)
    if wavers:
        other = posteriors(*({letter: 0.96, "x": 0.02, "z": 0.02} for letter in "blinked"))
    outputs = iter([other, other, clear])
    network = SimpleNamespace(transducer=None, encode=lambda *_: next(outputs))
    monkeypatch.setattr("asr.frames.checkpoint.Checkpoint.load_network", lambda *_: network)
    recogniser = load(WAV2VEC2, Settings(), 1, "cpu", Counter())
    window = Window(np.zeros(2240, np.float32))
    views = tuple(View(np.ones((14, 80), np.float32)) for _ in range(3))
    (found,) = recognise(recogniser, [Excerpt(window, "en", views)], 3)
    assert text_of(found.slots) == "blanket"


def test_a_budget_limits_what_is_decoded_again():
    transcriber = Transcriber(
        Settings(model=CTC, precision="int8", second_pass="always", second_pass_budget=0.5)
    )
    recording = Recording("ferry.ogg", lambda: (EXAMPLES / "audio/ferry.ogg").open("rb"))
    ((_, transcript, (decoding,)),) = transcriber.decode([recording])
    assert 0 < sum(end - start for start, end in decoding.redecoded) <= decoding.window.duration_s / 2
    assert transcript.text == text_of(decoding.words) != text_of(decoding.first_pass)


@pytest.mark.parametrize(("first", "second"), [("tiny", WAV2VEC2), (CTC, "tiny"), (TDT, WAV2VEC2)])
def test_one_family_is_anothers_second_model(first, second):
    settings = {"language": "en", "second_pass": "always", "lattices": True}
    transcript = transcribe(sentence(), model=first, second_model=second, **settings)
    assert all(segment.passes == 2 and segment.arcs for segment in transcript.segments)
    if first == "tiny":
        assert transcript.text == SENTENCE.capitalize() + "." and transcript.confidence > 0.85
    else:  # It knows only digits, and writes neither capitals nor marks.
        assert set(transcript.text) <= set("abcdefghijklmnopqrstuvwxyz ")
        assert count_errors(SENTENCE.split(), transcript.text.split()).errors <= 3


@pytest.mark.parametrize("model", [CTC, TDT])
def test_no_word_is_cut_or_doubled_where_windows_meet(model, shared_data):
    random = np.random.default_rng(0)
    said = random.integers(10, size=150)
    takes = [
        read_audio(shared_data / f"digits/jackson/{digit}_jackson_{random.integers(5, 50)}.flac")
        for digit in said
    ]
    samples = np.concatenate([np.pad(take, 800) for take in takes])
    transcript = transcribe(samples + random.normal(0, 1e-3, len(samples)), model=model, second_pass="off")
    ends_s = np.cumsum([len(take) + 1600 for take in takes]) / 16000
    words = [word for segment in transcript.segments for word in segment.words]
    assert ends_s[-1] > 75 and [word.word for word in words] == [DIGITS[digit] for digit in said]
    places = np.searchsorted(ends_s, [(word.start_s + word.end_s) / 2 for word in words])
    assert places.tolist() == list(range(150))


def test_a_language_model_decides_the_text_and_counts_by_its_content(tmp_path):
    lm = language_model(tmp_path / "a.arpa", *[SENTENCE] * 3)
    settings = {"model": WAV2VEC2, "second_pass": "off"}
    without, guided = (transcribe(sentence(6), lm=each, **settings).text for each in (None, lm))
    assert len({*guided.split()} & {*SENTENCE.split()}) > len({*without.split()} & {*SENTENCE.split()})

    def recipe(model, **settings):
        return prepare_recipe(Settings(model=model, **settings)).name

    copy, other = str(shutil.copy(lm, tmp_path / "b.arpa")), language_model(tmp_path / "c.arpa", "one two")
    for model in (CTC, HMM):
        assert recipe(model) != recipe(model, lm=lm) == recipe(model, lm=copy) != recipe(model, lm=other)
    assert recipe(CTC) == recipe(CTC, lm_weight=1) and recipe(CTC, lm=lm) != recipe(CTC, lm=lm, lm_weight=1)


def test_an_hmm_searches_with_lm_too(tmp_path):
    digits = read_audio(ROOT / "tests/release/data/digits.wav")
    lm = language_model(tmp_path / "few.arpa", "four one", "one four")
    assert set(transcribe(digits, model=HMM, lm=lm).text.split()) == {"four", "one"}


def test_a_language_model_that_cannot_be_used_is_refused_before_any_worker(tmp_path):
    lm, notes = language_model(tmp_path / "a.arpa", "one"), tmp_path / "notes.txt"
    notes.write_text("one two")
    for settings, cause in (
        ({"model": "tiny", "lm": lm}, "Whisper model, which takes no --lm"),
        ({"model": "tiny", "lm": lm, "second_model": CTC, "second_pass": "off", "language": "en"}, "no --lm"),
        ({"model": CTC, "lm": str(notes)}, "notes.txt, line 1: .* not an ARPA file"),
        ({"model": CTC, "lm": str(tmp_path / "lost.arpa")}, "lost.arpa: no such file"),
    ):
        with pytest.raises((ModelError, InputError), match=cause):
            prepare(Settings(**settings))
    assert prepare(Settings(model="tiny", second_model=CTC, lm=lm, language="en")).second

    def redo(model):
        job = JobSpec(
            sources=["a"], out="b", model=CTC, lm=lm, redo={"below": 0.9, "settings": {"model": model}}
        )
        return job.redo_settings().lm

    assert (redo("tiny"), redo(TDT)) == (None, lm)


def test_a_model_of_several_languages_claims_only_the_one_that_it_is_told(tmp_path):
    model = shutil.copytree(TDT, tmp_path / "several")
    (model / "README.md").write_text("---\nlanguage: [de, en, fr]\n---\n")
    digits = read_audio(ROOT / "tests/release/data/digits.wav")
    found = [transcribe(digits, model=str(model), language=each).languages for each in ("auto", "French")]
    assert found == [("und",), ("fr",)]
    with pytest.raises(ModelError, match="not a list"):
        prepare(Settings(model=str(model), language="en,fr"))
    for language in ("auto", "en,fr"):  # A second model may name the language for it.
        assert (
            transcribe(sentence(), model=str(model), second_model="tiny", language=language).language == "en"
        )


def test_speakers_come_from_a_spare_encoder():
    transcript = transcribe(sentence(), model=CTC, speakers="auto")
    assert {word.speaker for segment in transcript.segments for word in segment.words} == {"S1"}
