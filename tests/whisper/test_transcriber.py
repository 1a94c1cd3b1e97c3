"""Whole recordings through whisper-tiny."""

import csv
from dataclasses import replace
from functools import cache
from io import BytesIO

import jiwer
import numpy as np
import pytest
import soundfile

from asr.errors import AudioError, ModelError
from asr.pipeline import windows
from asr.records import Recording
from asr.scoring import normalise
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.transcriber import Transcriber, prepare
from tests.support.sounds import hiss, silence
from tests.support.speech import EXAMPLES, example

with open(EXAMPLES / "manifest.csv") as manifest:
    TEXTS = {row["path"].removeprefix("audio/"): row["text"] for row in csv.DictReader(manifest)}


@cache
def transcriber(**changes):
    return Transcriber(Settings(**{"model": "tiny"} | changes))


def recording(samples, **fields):
    data = BytesIO()
    soundfile.write(data, samples, 16000, format="WAV")
    return Recording("clip.wav", lambda: BytesIO(data.getvalue()), **fields)


def transcribe(*recordings, **changes):
    return [result for _, result in transcriber(**changes).transcribe(recordings)]


def error_rate(reference, text):
    return jiwer.wer(" ".join(normalise(reference)), " ".join(normalise(text)))


@pytest.mark.parametrize(
    "changes",
    [
        {"second_pass": "off"},
        {"second_pass": "always"},
        {"second_pass": "always", "engine": "ctranslate2"},
        {"second_pass": "always", "enhancement": "model-feedback", "contrast": False},
        {"second_pass": "always", "enhancement": "network", "combine": False, "thin_padding": False},
        {"second_pass": "always", "second_model": "base"},
    ],
    ids=lambda changes: "-".join(map(str, changes.values())),
)
def test_noisy_speech_becomes_words_with_times_rivals_and_a_lattice(changes):
    (transcript,) = transcribe(recording(example("ferry.ogg")), lattices=True, nbest=3, **changes)
    assert transcript.language == "en" and error_rate(TEXTS["ferry.ogg"], transcript.text) < 0.2
    times = [time for s in transcript.segments for word in s.words for time in (word.start_s, word.end_s)]
    assert times == sorted(times) and times[0] >= 0 and 12 < times[-1] <= transcript.duration_s
    for segment in transcript.segments:
        assert segment.passes == (1 if changes["second_pass"] == "off" else 2)
        assert segment.text == " ".join(word.word for word in segment.words) == segment.alternatives[0].text
        assert segment.first_pass_text and len(segment.alternatives) <= 3
        assert sum(alternative.posterior for alternative in segment.alternatives) <= 1 + 1e-6
        assert all(0 < word.confidence < 1 for word in segment.words)
        assert sum(arc.posterior for arc in segment.arcs if arc.source == 0) == pytest.approx(1, abs=0.02)


def test_auto_spends_the_second_pass_on_noise_only():
    clean, noisy = transcribe(
        recording(example()), recording(example() + hiss(9, example().std())[: len(example())])
    )
    assert {segment.passes for segment in clean.segments} == {1}
    assert {segment.passes for segment in noisy.segments} == {2}
    assert clean.snr_db > 25 and abs(noisy.snr_db) < 5 and clean.confidence > noisy.confidence


def test_a_transcript_does_not_depend_on_what_shares_its_batch():
    clips = [recording(example(name)[start:]) for name in TEXTS for start in (0, 60_000)]
    assert transcribe(*clips) == [transcribe(clip)[0] for clip in clips]


def test_a_second_model_decodes_spans_within_its_budget_whatever_shares_the_batch():
    own = transcriber(second_model="base", second_pass="always", second_pass_budget=0.4)
    ferry, other = recording(example("ferry.ogg")), recording(example())
    (_, transcript, (decoding,)), _ = own.decode([ferry, other])
    assert 0 < sum(end - start for start, end in decoding.redecoded) <= 0.4 * decoding.window.duration_s
    marked = [word for word in decoding.words if word.evidence.get("second_model") == 1]
    assert 0 < len(marked) < len(decoding.words) / 2
    assert all(decoding.passes_between(word.start_s, word.end_s) == 2 for word in marked)
    assert 2 in {segment.passes for segment in transcript.segments}
    assert error_rate(TEXTS["ferry.ogg"], transcript.text) < 0.2
    assert [transcript] == [alone for _, alone in own.transcribe([ferry])]


def test_shares_of_a_long_recording_add_up_to_the_whole():
    long = recording(
        np.concatenate([example(name) for name in 3 * ["library.flac", "order.wav"]] + [example()])
    )
    shares = transcribe(*(replace(long, share=(index, 2)) for index in range(2)))
    assert all(share.segments for share in shares)
    (whole,), joined = transcribe(long), transcriber().finish(long, shares)
    assert joined.expected_wer == pytest.approx(whole.expected_wer)
    assert replace(joined, expected_wer=0, missed_words=0) == replace(whole, expected_wer=0, missed_words=0)


def test_each_fault_stays_with_its_recording(monkeypatch):
    real = windows.segments_of

    def fragile(decoding, *others):
        if decoding.window.duration_s < 5:
            raise MemoryError
        return real(decoding, *others)

    monkeypatch.setattr(windows, "segments_of", fragile)
    junk, unknown, crashed, quiet, good = transcribe(
        Recording("junk.wav", lambda: BytesIO(b"not audio")),
        recording(example(), language="klingon"),
        recording(example()[:70_000]),
        recording(silence(2)),
        recording(example(), language="EN-gb"),
    )
    assert isinstance(junk, AudioError) and "junk.wav" in str(junk)
    assert isinstance(unknown, AudioError) and "klingon" in str(unknown)
    assert isinstance(crashed, MemoryError)
    assert quiet.segments == () and quiet.confidence is None
    assert error_rate(TEXTS["library.flac"], good.text) == 0 and good.warnings == ()


def test_a_language_that_no_calibrator_met_or_that_is_not_spoken_says_so():
    (transcript,) = transcribe(recording(example(), language="nl"))
    assert transcript.language == "nl"
    assert transcript.warnings == (
        "some speech seems to be in en, not nl: try the language auto",
        "confidences were fitted on other languages than nl",
    )


def test_a_wrong_language_fails_before_any_work():
    with pytest.raises(ModelError, match="does not know the language 'xx'"):
        prepare(Settings(model="tiny", language="xx"))


def test_hiss_between_two_sentences_starts_no_loop():
    window = Window(np.concatenate([example("order.wav"), hiss(4.7, 0.001), example()]))
    (segments,) = transcriber()._pipeline.windows.recognise([window], "en")
    assert (
        error_rate(f"{TEXTS['order.wav']} {TEXTS['library.flac']}", " ".join(s.text for s in segments)) < 0.2
    )


def test_a_vocabulary_mends_a_near_miss_and_adds_no_distractor():
    clip = recording(example("ferry.ogg"))
    (plain,), (biased,) = (transcribe(clip, vocabulary=terms) for terms in ((), ("Zanzibar", "ferry")))
    assert "fairy" in plain.text
    assert "ferry" in biased.text and "Zanzibar" not in biased.text


def test_progress_counts_audio_when_it_is_transcribed(monkeypatch):
    reports, own = [], transcriber()
    monkeypatch.setattr(
        own, "on_progress", lambda seconds: reports.append((seconds, own.stage_seconds["decode"]))
    )
    decoding_before = own.stage_seconds["decode"]
    (transcript,) = transcribe(recording(np.r_[example(), silence(20)]))
    assert sum(seconds for seconds, _ in reports) == pytest.approx(transcript.duration_s)
    assert all(decoding_s > decoding_before for seconds, decoding_s in reports if seconds)
