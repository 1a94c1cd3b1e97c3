"""Frame models in PyTorch, in batches, against our float32 networks on each clip alone."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch", reason="needs the `gpu` extra")
import torch
import transformers

from asr.errors import ModelError
from asr.frames.engines import Clip, DeviceEngine, NativeEngine, searchers
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.other_ctc.checkpoint import OtherCtcCheckpoint
from asr.frames.search.searcher import Pruning
from asr.pipeline.registry import load, prepare
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import recognise
from asr.segmentation.window import Window
from asr.settings import Settings
from tests.support import seeded_models
from tests.support.checkpoints import find_checkpoint
from tests.support.devices import best_device
from tests.support.speech import example

EXACT = Settings(precision="float32")
LENGTHS = (7000, 16000 * 4 + 333, 100, 5120 * 3, 30080)
MAKERS = {
    "granite": seeded_models.granite,
    "parakeet": lambda folder: seeded_models.parakeet(folder, "ctc"),
    "wav2vec2-base": seeded_models.wav2vec2,
    "xls-r": lambda folder: seeded_models.wav2vec2(folder, **seeded_models.XLS_R),
    "mms": seeded_models.mms,
}


def assert_alike(found, expected):
    np.testing.assert_allclose(found.scores, expected.scores, atol=5e-3)
    np.testing.assert_allclose(found.entropies, expected.entropies, atol=5e-3)
    assert (found.tokens == expected.tokens).mean() > 0.98


@pytest.mark.parametrize("name", MAKERS)
def test_a_padded_batch_gives_each_clip_the_posteriors_that_it_has_alone(name, tmp_path):
    MAKERS[name](tmp_path)
    settings = EXACT.model_copy(update={"language": "en,fr" if name == "mms" else "auto", "speakers": "2"})
    find = GraniteCheckpoint.find if name == "granite" else find_checkpoint
    checkpoint = find(str(tmp_path), settings.language)
    clips = [Clip(example()[8000:][:size], ("en", "fr")[index % 2]) for index, size in enumerate(LENGTHS)]
    together = DeviceEngine(checkpoint, settings, best_device()).encode(clips)
    for found, expected in zip(together, NativeEngine(checkpoint, settings).encode(clips), strict=True):
        assert_alike(found, expected)
        if name == "granite":
            assert_alike(found.middle, expected.middle)
            np.testing.assert_allclose(found.third, expected.third, atol=0.02)


def test_granite_skips_the_pauses_that_it_skips_on_the_cores(tmp_path):
    model = seeded_models.granite(tmp_path)
    model.encoder.out.bias.data[model.config.pad_token_id] += 9.5
    model.save_pretrained(tmp_path)
    checkpoint = GraniteCheckpoint.find(str(tmp_path))
    clips = [Clip(example()[:size], language) for size in LENGTHS for language in ("en", "fr")]
    together = DeviceEngine(checkpoint, EXACT, best_device()).encode(clips)
    for found, expected in zip(together, NativeEngine(checkpoint, EXACT).encode(clips), strict=True):
        assert_alike(found, expected)
    english, french = (
        np.isclose(each.scores, each.middle.scores).all(axis=1).mean() for each in together[2:4]
    )
    assert french == 0 < english < 1


def test_a_transducers_batch_is_searched_as_on_the_cores():
    checkpoint = find_checkpoint(str(Path(__file__).parents[1] / "frames/models/parakeet-tdt"))
    settings = EXACT.model_copy(update={"vocabulary": ("seven",)})
    clips, (searcher,) = (
        [Clip(example("order.wav")[-n:]) for n in LENGTHS],
        searchers(checkpoint, settings).values(),
    )
    together, alone = (
        engine.transduce(engine.encode(clips), searcher, Pruning(5, 6.0, reward=0.6))
        for engine in (
            DeviceEngine(checkpoint, settings, best_device()),
            NativeEngine(checkpoint, settings),
        )
    )
    for found, expected in zip(together, alone, strict=True):
        ours, theirs = (
            each.trellis.word_lattice(searcher.texts, 0.08, 4.0, 200) for each in (found, expected)
        )
        assert ours.words == theirs.words
        np.testing.assert_allclose(found.certainties, expected.certainties, atol=0.01)
    assert len(together[1].trellis.hypotheses) > 50


@pytest.mark.parametrize(("kind", "frame_s"), [("Hubert", 0.02), ("Wav2Vec2Bert", 0.04), ("Lasr", 0.04)])
def test_any_other_ctc_model_writes_what_transformers_decodes(kind, frame_s, tmp_path):
    sizes = {"hidden_size": 32, "num_attention_heads": 2, "num_hidden_layers": 1, "intermediate_size": 32}
    numbers = {token: index for index, token in enumerate(seeded_models.LETTERS)}
    if kind == "Lasr":
        config = transformers.LasrCTCConfig(encoder_config=sizes | {"num_key_value_heads": 2}, vocab_size=32)
        extractor = transformers.LasrFeatureExtractor()
        pieces = {token.replace("|", "▁"): index for token, index in numbers.items()}
        (tmp_path / "tokenizer.json").write_text(json.dumps({"model": {"vocab": pieces}}))
    else:
        own = {"conv_dim": (16,) * 7} if kind == "Hubert" else {"add_adapter": True}
        config = getattr(transformers, f"{kind}Config")(**sizes, **own, vocab_size=32)
        extractor = getattr(
            transformers, f"{'Wav2Vec2' if kind == 'Hubert' else 'SeamlessM4T'}FeatureExtractor"
        )()
        (tmp_path / "vocab.json").write_text(json.dumps(numbers))
    model = seeded_models.seeded(getattr(transformers, f"{kind}ForCTC")(config))
    for part in (model, extractor):
        part.save_pretrained(tmp_path)
    name, clips = str(tmp_path), [Clip(example()[8000:][:size]) for size in (20000, 100, 9000, 20000)]
    engine = DeviceEngine(OtherCtcCheckpoint.find(name), EXACT, best_device())
    with torch.no_grad():
        logits = model(**extractor(clips[2].samples, sampling_rate=16000, return_tensors="pt")).logits[0]
    assert engine.encode(clips)[2].tokens[:, 0].tolist() == logits.argmax(1).tolist()
    assert engine.frame_s == pytest.approx(frame_s)

    assert prepare(Settings(model=name)).uses_gpu
    recogniser = load(name, Settings(model=name), 1, "cpu", Counter())
    (found,) = recognise(recogniser, [Excerpt(Window(clips[0].samples), "und")], 2)
    assert 0 < max(slot.end_s for slot in found.slots) <= 1.25
    with pytest.raises(ModelError, match="runs only in PyTorch"):
        load(name, Settings(model=name, engine="native"), 1, "cpu", Counter())
