"""Granite and Parakeet: losses against PyTorch's and transformers', merging, whole runs and the routes."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asr.errors import InputError, ModelError
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.kernels.processor import instruction_set
from asr.pipeline.route_table import GRANITE, PARAKEET, SMALL, RouteTable
from asr.settings import Settings
from asr.training.finetune.clips import Clip, write_clips
from asr.training.finetune.frame_tokens import FrameTokens
from asr.training.finetune.general import passages
from asr.training.finetune.merging import write_merged
from asr.training.finetune.phrases import Phrase
from asr.training.finetune.recipe import FinetuneRecipe
from asr.transcriber import Transcriber, prepare
from benchmarks.corpus import DATA, read
from jobs.spec.presets import expanded
from jobs.training import finetune_choice
from jobs.training.finetune import finetune
from jobs.training.finetune_data import Data
from tests.support.speech import example

MODELS = Path(__file__).parents[1] / "frames/models"
DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


@pytest.fixture(scope="module")
def seeded(torch, tmp_path_factory):
    pytest.importorskip("transformers")
    from tests.support import seeded_models

    folder = tmp_path_factory.mktemp("seeded")
    seeded_models.granite(folder / "granite")
    for kind in ("ctc", "tdt"):
        seeded_models.parakeet(folder / kind, kind)
    finders = {"granite": GraniteCheckpoint, "ctc": ParakeetCheckpoint, "tdt": ParakeetCheckpoint}
    return {name: kind.find(str(folder / name)) for name, kind in finders.items()}


def moved(torch, checkpoint):
    """In float, with updates that are not zero, and an example."""
    from asr.training.finetune.network import Example
    from asr.training.finetune.trainer import tunable_network
    from asr.training.low_rank import Arithmetic

    network = tunable_network(checkpoint, 4, Arithmetic(torch.float32)).eval()
    for name, parameter in network.trained().items():
        if name.endswith(".up"):
            parameter.data.normal_(0, 0.1)
    tokens, is_label = zip(*network.tokens([(" All good", True)]), strict=True)
    return network, Example(example()[:24000], "en", list(tokens), is_label)


def gradient(torch, network, loss):
    found = torch.autograd.grad(loss, list(network.trained().values()))
    return torch.cat([each.flatten() for each in found])


@pytest.mark.parametrize("kind", ["ctc", "tdt"])
def test_gradients_are_those_of_the_usual_loss(torch, seeded, kind, monkeypatch):
    from transformers.loss.loss_tdt import tdt_loss

    monkeypatch.setattr("asr.training.finetune.parakeet_network._LEAST_OCCUPANCY", 0)
    network, said = moved(torch, seeded[kind])
    tokens, config = torch.tensor([said.tokens]), network.model.config
    lengths = torch.tensor([len(said.tokens)])
    if kind == "ctc":
        (scores,) = network(said)
        loss = torch.nn.functional.ctc_loss(
            scores[:, None], tokens, torch.tensor([len(scores)]), lengths, config.pad_token_id, "sum"
        )
    else:
        frames, predictions = network._sides(said)
        logits = network.model.joint(predictions, frames[None, :, None]).tensor_split([config.vocab_size], -1)
        loss = tdt_loss(
            *logits,
            tokens,
            torch.tensor([len(frames)]),
            lengths,
            config.blank_token_id,
            config.durations,
            0,
            "sum",
        )
    expected, own = gradient(torch, network, loss), gradient(torch, network, network.loss(said))
    torch.testing.assert_close(own, expected, atol=1e-3 * expected.abs().max().item(), rtol=0)
    assert network.loss(said._replace(is_label=[False] * len(said.tokens))) < 0.7 * network.loss(said)
    assert network.loss(said._replace(tokens=[])._replace(is_label=[])).isfinite()


def test_text_that_the_frames_cannot_hold_teaches_nothing(torch, seeded):
    network, said = moved(torch, seeded["granite"])
    assert network.loss(said._replace(samples=said.samples[:4000])) == 0


@pytest.mark.parametrize("kind", ["granite", "ctc", "tdt"])
def test_the_native_network_of_a_merged_folder_computes_what_was_trained(torch, seeded, kind, tmp_path):
    network, said = moved(torch, seeded[kind])
    write_merged(seeded[kind], network.updates(), 1, tmp_path)

    def native(checkpoint):
        encoded = checkpoint.load_network("float32").encode(said.samples, "en")
        return encoded.scores[:, 0] if kind == "granite" else encoded

    expected = (network._sides(said) if kind == "tdt" else network(said))[0].detach().numpy()
    expected = expected.max(axis=1) if kind == "granite" else expected
    np.testing.assert_allclose(native(type(seeded[kind]).find(str(tmp_path))), expected, atol=0.02)
    assert np.abs(native(seeded[kind]) - expected).max() > 0.1


@pytest.mark.parametrize("kind", ["granite", "ctc", "tdt"])
def test_a_merged_folder_has_the_plain_models_entropy(torch, seeded, kind, tmp_path):
    """Here the updates do nothing but flatten the posteriors, by 1 + their strength."""
    from asr.training.low_rank import APPLIED_SHARE

    network, said = moved(torch, seeded[kind])
    answers = network._answers

    def flattened(example):
        scores, weights = answers(example)
        return (scores / (1 + APPLIED_SHARE.get())).log_softmax(1), weights

    for name, parameter in network.trained().items():
        parameter.data *= not name.endswith(".up")
    network._answers = flattened
    write_merged(seeded[kind], {}, 1, tmp_path, replaced=network.resharpened([said], 0.7))
    merged, _ = moved(torch, type(seeded[kind]).find(str(tmp_path)))

    def logits(own):
        with own.at_strength(0):
            if kind == "tdt":
                frames, predictions = own._sides(said)
                scores = own._joined(frames, predictions[:1])[:, : own.model.config.vocab_size]
            else:
                scores = own(said)[0]
        return scores - scores.mean(1, keepdim=True)

    expected = 1.7 * logits(network)
    torch.testing.assert_close(logits(merged), expected, atol=0.03 * expected.abs().max().item(), rtol=0)


@pytest.mark.parametrize("kind", ["granite", "tdt"])
def test_holding_keeps_the_answers_on_general_speech(torch, seeded, kind, tmp_path, monkeypatch):
    from asr.training.finetune.trainer import _example, train, tunable_network

    monkeypatch.setattr("asr.training.finetune.trainer._HOLD_EVERY", 1)
    clips = write_clips([example()[None]], [Phrase(0, 1, " The", "en")], tmp_path / "clips")
    passage, drifts = passages()[1], []
    for general in ([], [passage]):
        network = tunable_network(seeded[kind], 4)
        train(network, clips, general, tmp_path / f"{len(general)}.pt", FinetuneRecipe(epochs=6, rate=5e-3))
        drifts.append(network.drift(_example(network, read(passage.path), "en", [(passage.text, True)])))
    assert 0 < drifts[1] < drifts[0] / 2


@pytest.mark.skipif(not instruction_set(), reason="the kernels need AVX2")
def test_granite_learns_the_same_on_two_threads_and_after_a_kill(torch, seeded, tmp_path):
    from asr.training.finetune.trainer import train, tunable_network
    from asr.training.low_rank import Arithmetic

    clips = write_clips([example()[None]], [Phrase(0, 1, " The", "en")], tmp_path / "clips")

    def trained(threads, name, times):
        network = tunable_network(seeded["granite"], 4, Arithmetic(torch.float32, is_int8=True))
        network.threads, recipe = threads, FinetuneRecipe(epochs=10, rate=5e-3)
        return train(network, clips, passages()[:2], tmp_path / name, recipe, iter(times).__next__)

    alone, progress = trained(1, "alone.pt", [0, 30, 60, 90])
    with pytest.raises(StopIteration):
        trained(2, "shared.pt", [0, 30])
    assert all(up.any() for up, _ in alone.values())
    assert progress.epochs == pytest.approx(10, abs=1)
    torch.testing.assert_close(trained(2, "shared.pt", [0, 30, 60])[0], alone)


def test_a_strength_holds_only_in_its_own_thread(torch, seeded):
    network, said = moved(torch, seeded["granite"])
    whole = network(said)[0]
    with ThreadPoolExecutor(1) as pool, network.at_strength(0):
        assert not torch.allclose(network(said)[0], whole)
        torch.testing.assert_close(pool.submit(network, said).result()[0], whole)


@pytest.mark.parametrize("is_noisy", [False, True])
def test_only_a_clear_archive_is_also_heard_in_made_up_scenes(torch, seeded, is_noisy, tmp_path, monkeypatch):
    from asr.training.finetune.trainer import train, tunable_network

    clips = write_clips([example()[None]], [Phrase(0, 1, " The", "en")], tmp_path / "clips")
    network, heard = tunable_network(seeded["granite"], 4), []
    loss = network.loss
    monkeypatch.setattr(network, "loss", lambda said: heard.append(said.samples.tobytes()) or loss(said))
    train(network, clips, passages()[:2], tmp_path / "state.pt", FinetuneRecipe(epochs=6), is_noisy=is_noisy)
    assert len(set(heard)) == (1 if is_noisy else 3)


def test_granites_gradient_is_the_slope_of_its_loss(torch, seeded):
    network, said = moved(torch, seeded["granite"])

    def loss():
        tokens, blank = torch.tensor(said.tokens), seeded["granite"].tokens().blank
        scores = network(said)[0]
        return torch.nn.functional.ctc_loss(scores, tokens, (len(scores),), (len(tokens),), blank, "sum")

    parameters, slope, ends = list(network.trained().values()), gradient(torch, network, loss()), []
    start, step = torch.nn.utils.parameters_to_vector(parameters).detach(), 0.003
    for sign in (1, -1):
        torch.nn.utils.vector_to_parameters(start + sign * step * slope / slope.norm(), parameters)
        ends.append(loss().item())
    assert (ends[0] - ends[1]) / (2 * step) == pytest.approx(slope.norm().item(), rel=0.01)


def test_granite_trains_on_varied_features_that_a_resumed_run_repeats(torch, seeded):
    network, said = moved(torch, seeded["granite"])
    plain = network.loss(said)
    assert network.train().loss(said) == network.loss(said) != plain
    assert network.loss(said._replace(samples=said.samples[:10], tokens=[], is_label=[])).isfinite()


def test_signs_that_a_model_lacks(seeded):
    tokens, texts = FrameTokens(seeded["ctc"]), seeded["ctc"].tokens().texts
    found = tokens([(" Well-off,", True), (" he is.", False)])
    assert "".join(texts[token] for token, _ in found) == " well off he is"
    assert "".join(texts[token] for token, is_label in found if is_label).strip() == "well off"
    assert tokens([(" Room 101", True)]) is None


@pytest.fixture
def by_digit(seeded, monkeypatch):
    """English scoring would make one word of a string of digits."""
    monkeypatch.setattr("jobs.training.finetune_evaluation.normalise", lambda text, _: text.split())


def dictations(folder, nine):
    if not (DATA / "digits").is_dir():
        pytest.skip("needs the corpus of digits")
    rows, random = [("path", "text")], np.random.default_rng(0)
    for number in range(4):
        digits = random.permutation([*range(10), 9])
        takes = (read(DATA / f"digits/theo/{digit}_theo_{number}.flac") for digit in digits)
        soundfile.write(
            folder / f"{number}.wav", np.concatenate([np.pad(each, 800) for each in takes]), 16000
        )
        rows.append((f"{number}.wav", " ".join([*DIGITS[:9], nine][digit] for digit in digits).upper()))
    with open(folder / "list.csv", "w", newline="") as file:
        csv.writer(file).writerows(rows)
    return [str(folder / "list.csv")]


@pytest.mark.parametrize("kind", ["ctc", "tdt"])
def test_a_run_teaches_a_parakeet(by_digit, kind, tmp_path):
    recipe = FinetuneRecipe(epochs=30, rate=5e-3, strength=1, least_s=5)
    report = finetune(
        dictations(tmp_path, "five"), str(MODELS / f"parakeet-{kind}"), tmp_path / "out", recipe
    )
    assert report.is_applied and report.wer_after < report.wer_before and not report.stands_in_for
    ((_, found),) = Transcriber(Settings(model=str(tmp_path / "out"))).transcribe([tmp_path / "0.wav"])
    assert "nine" not in found.text and found.text.count("five") == 3


def test_a_run_that_does_harm_leaves_the_plain_weights(by_digit, tmp_path):
    plain, recipe = MODELS / "parakeet-ctc", FinetuneRecipe(epochs=2, rate=1, least_s=5)
    report = finetune(dictations(tmp_path, "nine"), str(plain), tmp_path / "out", recipe)
    assert report.wer_after > report.wer_before and "unchanged weights" in report.lines()[-1]
    before, after = (ParakeetCheckpoint.find(str(each)).tensors for each in (plain, tmp_path / "out"))
    name = "encoder.layers.0.feed_forward1.linear1.weight"
    np.testing.assert_array_equal(after[name], before[name])


def test_other_models_are_refused(seeded, tmp_path):
    (tmp_path / "config.json").write_text('{"model_type": "wav2vec2"}')
    with pytest.raises(InputError, match="only Granite, Parakeet and Whisper"):
        finetune_choice.starting_model(str(tmp_path))


@pytest.mark.parametrize(
    ("seconds", "pin", "languages"),
    [
        ({"en": 100, "es": 30, "fr": 2, "pl": 50}, GRANITE, ["en", "es"]),
        ({"pl": 100, "en": 30}, PARAKEET, ["pl"]),
        ({"zh": 100}, SMALL, ["zh"]),
    ],
)
def test_the_default_tunes_the_first_recogniser_of_the_main_language(seconds, pin, languages, monkeypatch):
    monkeypatch.setattr(finetune_choice, "model_type", lambda _: "any")
    monkeypatch.setitem(finetune_choice._FINDERS, "any", str)
    data = Data([[Clip("file", 0, 16000 * length, "", code) for code, length in seconds.items()]])
    route = {"rehear_route": {"replaces": pin.name, "languages": languages}}
    assert finetune_choice.choose("auto", data) == (pin.name, languages, route)


def test_a_tuned_folder_takes_its_recognisers_place_in_the_routes(tmp_path):
    folder = shutil.copytree(MODELS / "parakeet-ctc", tmp_path / "tuned")
    config, model = json.loads((folder / "config.json").read_text()), str(folder)

    def mark(route):
        (folder / "config.json").write_text(json.dumps(config | {"rehear_route": route}))

    mark({"replaces": GRANITE.name, "languages": ["en"]})
    for preset in ("fast", "balanced", "accurate"):
        keys = {
            key: value
            for key, value in expanded({"preset": preset, "model": model}).items()
            if key != "preset"
        }
        tuned, default = (RouteTable.of(Settings(**keys | {"model": each})) for each in (model, "auto"))
        assert tuned == default._replace(models={**default.models, "en": [model, *default.route("en")[1:]]})
    first, default = (prepare(Settings(model=each), download=False) for each in (model, "auto"))
    assert (first.pinned, first.languages) == (model, default.languages)
    assert model not in first.label and first.fingerprint != default.fingerprint
    mark({"replaces": GRANITE.name, "languages": ["en", "de"]})
    assert prepare(Settings(model=model), download=False).fingerprint != first.fingerprint
    mark("en")
    with pytest.raises(ModelError, match="rehear_route"):
        prepare(Settings(model=model), download=False)
