"""The network against CTranslate2, merging, resuming, and refitting the calibrator."""

from itertools import count

import numpy as np
import pytest
from scipy.special import expit, logit

from asr.confidence.calibrator import load_calibrator
from asr.features.mel import mel_power
from asr.kernels.processor import instruction_set
from asr.training.calibration import Sample
from asr.training.finetune.clips import write_clips
from asr.training.finetune.general import passages
from asr.training.finetune.phrases import Phrase
from asr.training.finetune.recipe import FinetuneRecipe
from asr.training.finetune.refitting import refit_calibrator
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.ct2_engine import Ct2Engine
from asr.whisper.description import CALIBRATORS
from asr.whisper.engine import WeightedEncoding
from asr.whisper.tokens import Tokens
from tests.support.speech import example

TEXT = " The library opens each morning and closes late in the evening. Please return our books to a desk"


def log_probabilities(network, checkpoint):
    tokens = Tokens(checkpoint)
    prompt, text = tokens.prompt("en"), tokens.encode(TEXT)
    logits = network(mel_power(example()), prompt + text)[len(prompt) - 1 : -1, : tokens.end].detach()
    return logits.log_softmax(1)[range(len(text)), text].numpy()


def in_float(checkpoint, rank, is_int8=False):
    import torch

    from asr.training.finetune.whisper_network import AdaptedWhisper
    from asr.training.low_rank import Arithmetic

    return AdaptedWhisper(checkpoint, rank, Arithmetic(torch.float32, is_int8))


@pytest.mark.skipif(not instruction_set(), reason="the kernels need AVX2")
def test_gradients_through_int8_point_as_those_in_float_do(torch, tiny):
    tokens = Tokens(tiny)
    written, gradients = tokens.prompt("en") + tokens.encode(TEXT), []
    for is_int8 in (False, True):
        torch.manual_seed(0)
        network = in_float(tiny, 4, is_int8)
        logits = network(mel_power(example()), written)[3:-1]
        torch.nn.functional.cross_entropy(logits, torch.tensor(written[4:])).backward()
        gradients.append(torch.cat([each.grad.flatten() for each in network.parameters()]))
    assert not torch.equal(*gradients)
    assert torch.cosine_similarity(*gradients, dim=0) > 0.9


def test_the_forward_pass_matches_ctranslate2(torch, tiny, monkeypatch):
    """Thinned padding and bfloat16 are approximations, so they have a bound of their own."""
    from asr.training.finetune.network import best_device
    from asr.training.finetune.whisper_network import AdaptedWhisper

    tokens = Tokens(tiny)
    engine = Ct2Engine(tiny, tokens, "float32", 1)
    views = [WeightedEncoding(engine.encode(mel_power(example())))]
    expected = engine.align(views, "en", tokens.encode(TEXT)).log_probabilities[0]
    fast = log_probabilities(AdaptedWhisper(tiny, 4, best_device()[1]), tiny)
    assert np.abs(np.exp(fast) - np.exp(expected)).mean() < 0.03
    monkeypatch.setattr("asr.training.finetune.whisper_network._PADDING_STRIDE", 1)
    exact = log_probabilities(in_float(tiny, 4), tiny)
    np.testing.assert_allclose(exact, expected, atol=0.02)


def test_a_merged_checkpoint_computes_what_the_scaled_updates_do(torch, tiny, tmp_path):
    from asr.training.finetune.merging import write_merged

    torch.manual_seed(0)
    network = in_float(tiny, 4)
    plain = log_probabilities(network, tiny)
    ups = [parameter.data for name, parameter in network.named_parameters() if name.endswith(".up")]
    for up in ups:
        up.normal_(0, 0.02)
    write_merged(tiny, network.updates(), 0.5, tmp_path)
    for up in ups:
        up *= 0.5
    merged = find_checkpoint(str(tmp_path))
    actual = log_probabilities(in_float(merged, 0), merged)
    np.testing.assert_allclose(actual, log_probabilities(network, tiny), atol=2e-3)
    assert np.abs(actual - plain).max() > 0.1
    assert merged.alignment_heads == tiny.alignment_heads != []
    assert merged.fingerprint != tiny.fingerprint


def test_a_killed_run_resumes_to_the_same_weights_within_its_budget(torch, tiny, tmp_path):
    from asr.training.finetune.trainer import train, tunable_network

    phrases = [Phrase(0, 1, " The", "en"), Phrase(0, 2, " La biblioteca", "es")]
    clips = write_clips([example()[None]], phrases, tmp_path / "clips")
    recipe = FinetuneRecipe(budget_s=80, epochs=99)
    whole, _ = train(
        tunable_network(tiny, 16), clips, passages(), tmp_path / "whole.pt", recipe, count(0, 30).__next__
    )
    with pytest.raises(StopIteration):
        train(
            tunable_network(tiny, 16),
            clips,
            passages(),
            tmp_path / "killed.pt",
            recipe,
            iter([0, 30]).__next__,
        )
    clock = iter([1000, 1030, 1060])
    resumed, progress = train(
        tunable_network(tiny, 16), clips, passages(), tmp_path / "killed.pt", recipe, clock.__next__
    )
    assert (progress.steps, progress.spent_s) == (3, 90)
    torch.testing.assert_close(resumed, whole)
    assert all(up.any() for up, _ in whole.values())


def test_unchecked_words_are_not_learnt(torch, tiny, tmp_path, caplog):
    from asr.training.finetune.trainer import train, tunable_network

    def loss(name, unchecked):
        phrase = Phrase(0, 2, " The library zebra", "en", unchecked=unchecked)
        clips = write_clips([example()[None]], [phrase], tmp_path / name)
        with caplog.at_level("INFO"):
            train(
                tunable_network(tiny, 16),
                clips,
                passages(),
                tmp_path / f"{name}.pt",
                FinetuneRecipe(epochs=1),
            )
        return caplog.records[-1].args[2]

    assert loss("without", [(12, 18)]) < 0.7 * loss("with", [])


def test_the_calibrator_follows_the_held_out_words_as_far_as_they_tell():
    general, random = load_calibrator(CALIBRATORS / "general.json"), np.random.default_rng(0)

    def sample(words):
        bounds = zip(general.features, general.lows, general.highs, strict=True)
        features = {name: random.uniform(low, high, words) for name, low, high in bounds}
        truth = expit(1.4 * logit(general.confidences(features)) - 1.6)
        return Sample(features, random.random(words) < truth, ("tuned",), "native", "en"), truth

    unseen, truth = sample(500)
    refitted = [refit_calibrator(general, [sample(words)[0]], "tuned") for words in (0, 5, 3000)]
    plain, none, few, many = (each.confidences(unseen.features) for each in (general, *refitted))
    np.testing.assert_allclose(none, plain)
    assert np.abs(few - plain).mean() < 0.05 < np.abs(plain - truth).mean()
    assert np.abs(many - truth).mean() < 0.02
    assert refitted[0].checkpoints == ["tuned"]


def test_an_easy_archive_hardly_raises_the_confidences():
    general, random = load_calibrator(CALIBRATORS / "general.json"), np.random.default_rng(0)
    bounds = zip(general.features, general.lows, general.highs, strict=True)
    features = {name: random.uniform(low, high, 300) for name, low, high in bounds}
    plain = logit(general.confidences(features))
    easy = Sample(features, random.random(300) < expit(plain + 1), ("tuned",), "native", "en")
    assert 0 < (logit(refit_calibrator(general, [easy], "tuned").confidences(features)) - plain).mean() < 0.2


def test_a_hard_archive_leaves_the_words_of_clear_speech_sure():
    general, random = load_calibrator(CALIBRATORS / "general.json"), np.random.default_rng(0)
    bounds = zip(general.features, general.lows, general.highs, strict=True)
    features = {name: random.uniform(low, high, 3000) for name, low, high in bounds}
    plain = general.confidences(features)
    hard = Sample(features, random.random(3000) < expit(logit(plain) - 1), ("tuned",), "native", "en")
    refitted = refit_calibrator(general, [hard], "tuned").confidences(features)
    assert refitted.mean() == pytest.approx(hard.is_right.mean(), abs=0.03)
    assert refitted[plain > 0.98].min() > 0.979
