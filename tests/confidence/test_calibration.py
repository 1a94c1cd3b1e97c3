import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import soundfile
from scipy.special import expit

from asr.confidence.calibrator import load_calibrator
from asr.confidence.estimator import ConfidenceEstimator
from asr.errors import InputError, ModelError
from asr.records import Recording
from asr.settings import Settings
from asr.training.calibration import Omissions, Sample, fit
from asr.transcriber import Transcriber, prepare
from asr.whisper.checkpoint import find_checkpoint
from jobs.cli import main
from tests.conftest import ROOT
from tests.support.speech import EXAMPLES, example


def named(columns):
    return dict(zip("abc", columns.T, strict=True))


def shipped(name):
    return next(ROOT.glob(f"asr/**/calibrators/{name}.json"))


def estimator(checkpoint, engine="native", users_files=(), beside="general"):
    files = sorted(shipped(beside).parent.iterdir())
    return ConfidenceEstimator(files, [checkpoint], engine, list(map(load_calibrator, users_files)))


def test_fitting_recovers_known_probabilities():
    random = np.random.default_rng(0)
    features = random.standard_normal((12_000, 3))
    truth = expit(1 + 2 * features[:, 0] - 2 * np.tanh(features[:, 1]))
    calibrator = fit(
        [Sample(named(features[:10_000]), random.random(10_000) < truth[:10_000], ("x",), "native", "en")]
    )
    reordered = dict(reversed(named(features[10_000:]).items()))
    assert np.abs(calibrator.confidences(reordered) - truth[10_000:]).mean() < 0.02


def test_too_few_errors_are_refused():
    with pytest.raises(InputError, match="gave 500 and 0"):
        fit([Sample(named(np.zeros((500, 3))), np.ones(500, bool), ("x",), "native", "en")])


def test_a_models_own_calibrator_serves_every_language_and_the_general_one_other_models():
    tiny = find_checkpoint("tiny").fingerprint
    assert {estimator(tiny).calibrator(language).checkpoints[0] for language in ("en", "de", "hi")} == {tiny}
    assert estimator(tiny).warnings("en") == ()
    assert "other languages than hi" in estimator(tiny).warnings("hi")[0]
    for other in (estimator("another"), estimator(tiny, "ctranslate2")):
        assert "general calibrator" in other.warnings("en")[0]


def test_frame_models_share_a_calibrator_of_their_own_engine():
    own = load_calibrator(shipped("wav2vec2-base-960h"))
    fitted, other = (
        estimator(each, "frames", beside="wav2vec2*") for each in (own.checkpoints[0], "another")
    )
    assert fitted.calibrator("en") == other.calibrator("de") == own
    assert fitted.warnings("en") == ()
    assert "wav2vec2-base-960h alone" in other.warnings("en")[0]
    for engine, name in (("transducer", "parakeet-tdt-0.6b-v3"), ("frames", "parakeet-ctc-0.6b")):
        assert f"{name} alone" in estimator("another", engine, beside=name).warnings("en")[0]


@pytest.mark.parametrize("name", ["parakeet-ctc-0.6b", "parakeet-tdt-0.6b-v3"])
def test_a_published_parakeet_has_its_own_calibrator(name):
    own = load_calibrator(shipped(name))
    fitted = estimator(own.checkpoints[0], own.engine, beside=name)
    assert fitted.calibrator("und") == own and fitted.warnings("en") == fitted.warnings("und") == ()


def test_the_weights_of_missed_words_are_recovered():
    random, samples = np.random.default_rng(0), []
    for bare_s, noise in random.uniform(0, 5, (300, 2)):
        words = named(random.standard_normal((10, 3))), random.random(10) < 0.7
        samples.append(
            Sample(
                *words,
                ("x",),
                "native",
                "en",
                (Omissions({"bare": bare_s, "other": noise}, random.poisson(2 * bare_s), 1),),
            )
        )
    assert fit(samples).omissions == pytest.approx({"bare": 2, "other": 0}, abs=0.15)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 99}, "upgrade rehear"),
        ({"output": [1]}, "do not fit"),
        ({"lows": None}, "lows"),
        ({"checkpoints": []}, "another model"),
    ],
)
def test_a_wrong_file_is_named_with_the_cause(tmp_path, change, cause):
    path = tmp_path / "mine.json"
    path.write_text(json.dumps(json.loads(shipped("whisper-tiny").read_text()) | change))
    with pytest.raises(ModelError, match=f"mine.json.*{cause}"):
        prepare(Settings(model="tiny", calibration=str(path)))


def test_the_command_fits_a_calibrator_that_is_then_chosen(tmp_path, caplog):
    right = (
        "The library opens every morning and closes late in the evening please return your books to the desk"
    )
    soundfile.write(tmp_path / "a.wav", example(), 16000)
    rows = [f"a.wav,{right}"] * 4 + [f"{EXAMPLES / 'audio/order.wav'},other words"] * 3 + ["absent.wav,words"]
    (tmp_path / "list.csv").write_text("\n".join(["path,text", *rows]))
    out = tmp_path / "mine.json"
    with pytest.raises(SystemExit, match="3"):
        main(["train", "calibration", str(tmp_path / "list.csv"), "--model", "tiny", "--out", str(out)])
    assert "line 9" in caplog.text and "absent.wav" in caplog.text
    fitted = load_calibrator(out)
    assert estimator(find_checkpoint("tiny").fingerprint, fitted.engine, [out]).calibrator("en") == fitted


def test_a_skipped_sentence_counts_as_missed_words():
    transcriber = Transcriber(Settings(model="tiny"))
    ((_, transcript, (whole,)),) = transcriber.decode(
        [Recording("a", partial(open, EXAMPLES / "audio/library.flac", "rb"))]
    )
    half = replace(whole, slots=whole.words[:11])
    missed = estimator(transcriber.checkpoints[0]).missed_words(half, [0.99] * 11)
    assert transcript.expected_wer < 0.08 and len(whole.words) == 22 and 5 < missed < 17
