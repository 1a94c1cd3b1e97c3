"""The second pass's adapter: its training, its file, and the engine that reads it."""

import shutil
from functools import partial
from itertools import islice

import numpy as np
import pytest
from scipy.special import log_softmax

from asr.denoise import MODEL_FILES, adapter_file
from asr.denoise.adapter import GENTLE_FLOOR, PHONES, Adapter, find_adapter
from asr.denoise.onnx_model import MODELS
from asr.errors import ModelError
from asr.features.mel import mel_power
from asr.kernels.processor import instruction_set
from asr.pipeline.windows import WindowPipeline
from asr.recogniser.excerpt import Excerpt
from asr.second_pass.enhancer import Enhancer
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.training.adapter.recipe import AdapterRecipe
from asr.training.adapter.scenes import LEAD, SceneMixer, mel_after_lead, room_response
from asr.training.adapter.teacher import Teacher
from asr.transcriber import prepare
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.native.engine import NativeEngine
from asr.whisper.tokens import Tokens
from jobs.training.second_pass import first_pass
from tests.second_pass.test_training import LIBRARY, manifest_of, run
from tests.support.sounds import hiss
from tests.support.speech import example

pytestmark = pytest.mark.skipif(instruction_set() is None, reason="the kernels need x86-64 with AVX2")


def engine_of(model):
    checkpoint = find_checkpoint(model)
    return checkpoint, NativeEngine(checkpoint, Tokens(checkpoint), thin_padding=True)


def streams_of(power, adapter):
    return np.hstack(
        [power, power * adapter.gain(power), power * Enhancer().analyse(power).gain.clip(GENTLE_FLOOR)]
    )


def copy_gain_models(folder):
    for name in MODEL_FILES:
        shutil.copyfile(MODELS / name, folder / name)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A folder with an adapter for whisper-tiny, whose training was killed once. A step takes a minute."""
    pytest.importorskip("torch")
    from asr.training.adapter.trainer import train_adapter

    folder, checkpoint = tmp_path_factory.mktemp("adapter"), find_checkpoint("tiny")
    copy_gain_models(folder)
    arguments = checkpoint, [example()], [hiss(2)], folder, AdapterRecipe(300, 4, (320,), 320)
    decode = first_pass("tiny")
    with pytest.raises(StopIteration):
        train_adapter(*arguments, decode=decode, clock=iter([0, 60, 120, 180]).__next__)
    assert not adapter_file(folder, checkpoint.fingerprint).exists()
    train_adapter(*arguments, decode=decode, clock=iter([0, 60, 120]).__next__)
    assert len(list(folder.iterdir())) == len(MODEL_FILES) + 1
    return folder


def test_training_leaves_the_processor_able_to_hold_subnormal_numbers(trained):
    assert np.float32(1e-30) * np.float32(1e-10) > 0


def test_scenes_are_finite_and_cover_noise_levels_and_the_telephone_band():
    mixer = SceneMixer([example()], [hiss(1)], np.random.default_rng(0))
    scenes = [mixer.corrupt(mixer.speech(100)) for _ in range(30)]
    assert all(np.isfinite(s.noisy).all() and len(s.noisy) == len(s.dry) == 16_000 + LEAD for s in scenes)
    snrs_db = [20 * np.log10(s.dry.std() / (s.noisy - s.dry).std()) for s in scenes]
    assert min(snrs_db) < 0 and max(snrs_db) > 8
    powers = [mel_power(s.noisy) for s in scenes]
    assert 0.1 < np.mean([p[:, 68:].mean() < 1e-5 * p.mean() for p in powers]) < 0.6


def test_a_room_has_a_direct_sound_and_echoes_that_die_away():
    response = room_response(np.random.default_rng(0))
    early, late = (part.std() for part in np.array_split(response[1:], 2))
    assert response[0] == 1 and early > 5 * late > 0


def test_the_engine_reads_an_adapter_as_training_did(trained):
    import torch

    from asr.training.adapter.student import Student

    checkpoint, engine = engine_of("tiny")
    adapter = find_adapter(trained, checkpoint.fingerprint)
    for name, weight in adapter.weights.items():  # as after a long training
        weight += np.random.default_rng(0).normal(0, 0.03, weight.shape) * name.endswith(".up")
    adapter.weights["encoder.conv1"][:, -PHONES:] = 0.05
    adapter.digest += "-disturbed"
    power = mel_power(example())[:400]
    streams, phones = streams_of(power, adapter), np.eye(PHONES, dtype=np.float32)[np.arange(400) // 10]
    encoder = Student(checkpoint, 0, adapter.gain_network, adapter).encoder
    with torch.no_grad():
        expected = encoder.norm(encoder(torch.from_numpy(streams), torch.from_numpy(phones), 4))[:200].numpy()
    adapted, without_phones, plain = (
        np.median(np.linalg.norm(encoding.states - expected, axis=1))
        for encoding in (
            engine.encode_adapted(adapter, streams, phones),
            engine.encode_adapted(adapter, streams, 0 * phones),
            engine.encode(power),
        )
    )
    assert adapted < 0.1 * np.median(np.linalg.norm(expected, axis=1))
    assert 2 * adapted < min(without_phones, plain)


@pytest.mark.parametrize(
    ("settings", "is_read"),
    [({}, True), ({"second_pass_budget": 0.5, "enhancement": "network"}, True), ({"adapter": False}, False)],
)
def test_the_second_pass_reads_through_the_adapter_of_its_folder(trained, monkeypatch, settings, is_read):
    calls, encode = [], NativeEngine.encode_adapted
    monkeypatch.setattr(NativeEngine, "encode_adapted", lambda *each: calls.append(each) or encode(*each))
    settings = Settings(model="tiny", second_pass="always", enhancement_model=str(trained), **settings)
    (decoding,) = WindowPipeline(settings).decode([Excerpt(Window(example()), "en")])
    assert decoding.passes == 2 and "library opens every morning" in "".join(
        s.written for s in decoding.slots
    )
    assert bool(calls) == is_read


def test_a_tuned_model_reads_through_the_adapter_of_the_plain_one(trained, tmp_path, monkeypatch):
    from asr.training.finetune.merging import write_merged

    plain = find_checkpoint("tiny")
    write_merged(plain, {}, 1, tmp_path / "once")
    write_merged(find_checkpoint(str(tmp_path / "once")), {}, 1, tmp_path / "twice")
    model = str(tmp_path / "twice")
    assert find_checkpoint(model).fingerprint != plain.fingerprint
    calls, encode = [], NativeEngine.encode_adapted
    monkeypatch.setattr(NativeEngine, "encode_adapted", lambda *each: calls.append(each) or encode(*each))
    settings = Settings(model=model, second_pass="always", enhancement_model=str(trained), precision="int8")
    WindowPipeline(settings).decode([Excerpt(Window(example()), "en")])
    assert {adapter.digest for _, adapter, *_ in calls} == {find_adapter(trained, plain.fingerprint).digest}


def test_a_new_adapter_outdates_the_results(trained, tmp_path):
    copy_gain_models(tmp_path)
    with_it, without = (
        prepare(Settings(model="tiny", enhancement_model=str(f))) for f in (trained, tmp_path)
    )
    assert with_it.fingerprint != without.fingerprint


def test_a_damaged_or_newer_adapter_is_refused_by_name(tmp_path):
    (tmp_path / "cut.npz").write_bytes(b"PK")
    np.savez(tmp_path / "newer.npz", format=2)
    with pytest.raises(ModelError, match=r"cut\.npz: cannot be read as an adapter"):
        Adapter(tmp_path / "cut.npz")
    with pytest.raises(ModelError, match=r"newer\.npz: has format 2.*upgrade"):
        Adapter(tmp_path / "newer.npz")


def test_the_command_goes_on_from_an_adapter_without_what_it_cannot_read(
    trained, tmp_path, monkeypatch, caplog
):
    short = partial(AdapterRecipe, window_frames=(320,), step_frames=320)
    monkeypatch.setattr("jobs.cli.train.second_pass.AdapterRecipe", short)
    out = shutil.copytree(trained, tmp_path / "models")
    manifest = manifest_of(tmp_path, (LIBRARY, ""), ("missing.wav", ""), (LIBRARY.with_name("ferry.ogg"), ""))
    flags = "--model", "tiny", "--out", out, "--budget", "0.01s", "--noise", tmp_path / "absent.wav"
    assert run("adapter", manifest, *flags) == 3
    assert "line 3" in caplog.text and "absent.wav" in caplog.text
    before, after = (find_adapter(folder, find_checkpoint("tiny").fingerprint) for folder in (trained, out))
    assert after.rank == before.rank == 4 and after.digest != before.digest


def test_too_little_speech_is_refused(tmp_path, capsys):
    pytest.importorskip("torch")
    assert run("adapter", manifest_of(tmp_path, (LIBRARY, "")), "--model", "tiny", "--out", tmp_path) == 1
    assert "under 10 s of audio" in capsys.readouterr().err


def divergences(model, mixer):
    """Of the tokens from those of the clean speech, with the shipped adapter and without, scene by scene."""
    checkpoint, engine = engine_of(model)
    adapter, teacher = find_adapter(MODELS, checkpoint.fingerprint), Teacher(checkpoint)
    while True:
        clean = mixer.speech(800)
        targets, power = teacher(mel_after_lead(clean)), mel_after_lead(mixer.corrupt(clean).noisy)
        wanted, written = log_softmax(targets.logits, axis=1), targets.tokens[1 - len(targets.logits) :]
        phones = np.zeros((len(power), PHONES), np.float32)
        encodings = engine.encode_adapted(adapter, streams_of(power, adapter), phones), engine.encode(power)
        logits = (engine.next_token_logits(encoding, "en", written) for encoding in encodings)
        yield [(np.exp(wanted) * (wanted - log_softmax(each, axis=1))).sum() for each in logits]


@pytest.mark.parametrize(("model", "most"), [("base", 0.8), ("small", 0.95)])
def test_the_shipped_adapter_brings_an_unknown_voice_in_noise_nearer_to_the_clean(model, most):
    scenes = divergences(model, SceneMixer([example()], [], np.random.default_rng(0)))
    adapted, plain = np.sum(list(islice(scenes, 10)), axis=0)
    assert adapted < most * plain


def test_a_weakened_adapter_lies_between_the_trained_one_and_its_start(trained):
    from asr.training.adapter.student import Student

    checkpoint = find_checkpoint("tiny")
    adapter = find_adapter(trained, checkpoint.fingerprint)
    weakened, fresh = (Student(checkpoint, 4, adapter.gain_network, each).encoder for each in (adapter, None))
    weakened.weaken(0.25)
    start = fresh.adapter_weights()
    for name, actual in weakened.adapter_weights().items():
        own = adapter.weights[name].astype("f")
        expected = own if name.endswith(".down") else 0.25 * own + 0.75 * start[name].detach().numpy()
        np.testing.assert_allclose(actual.detach(), expected, atol=1e-6)


@pytest.mark.parametrize("strength", ["0", "1.5", "nan"])
def test_a_strength_out_of_range_is_refused(tmp_path, capsys, strength):
    assert run("adapter", "speech.csv", "--out", tmp_path, "--strength", strength) == 2
    assert "--strength must be" in capsys.readouterr().err
