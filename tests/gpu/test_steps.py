"""A search whose steps are CUDA graphs, against the processor's. Without a GPU, this tests its batching."""

import numpy as np
import pytest

pytest.importorskip("torch", reason="needs the `gpu` extra")
import torch

from asr.features.mel import mel_power
from asr.gpu import whisper_search
from asr.gpu.device import TorchDevice
from asr.recogniser.device import Call
from asr.settings import Settings
from asr.whisper.device_engine import Audio, Question
from asr.whisper.engine import SearchRequest, WeightedEncoding
from benchmarks import gpu_networks
from tests.support.devices import best_device
from tests.support.speech import example


def test_whispers_batch_grows_its_cache_and_drops_finished_windows(tmp_path, monkeypatch):
    torch.manual_seed(0)
    gpu_networks.whisper(tmp_path, (), is_small=True)
    call, questions = Call("search", str(tmp_path), Settings(precision="float32"), ((), 3)), []
    for index, (most_tokens, views) in enumerate([(4, 1), (30, 2), (9, 1), (1, 1), (14, 1)]):
        power = mel_power(example()[: 9000 * (index + 1)])
        heard = [Audio(bytes([index, view]), power ** (1 + view), None) for view in range(views)]
        request = SearchRequest((), "en", np.zeros(len(power), bool), most_tokens, 2 + index % 2)
        questions.append(Question([WeightedEncoding(each, 1 / views) for each in heard], request))
    processor, device = TorchDevice("cpu"), best_device()
    alone = [processor.run(call, [each])[0] for each in questions]
    monkeypatch.setattr(whisper_search, "_FIRST_ROOM", 16)
    for _ in range(2):
        for found, expected in zip(device.run(call, questions), alone, strict=True):
            np.testing.assert_allclose(found.arcs, expected.arcs, atol=5e-3)
    assert len(alone[1].arcs) > 60
