"""What a card needs of the engine, shown without one."""

import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch", reason="needs the `gpu` extra")
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from asr.errors import DeviceError
from asr.frames.engines import Clip
from asr.gpu import transfer
from asr.gpu.ctc import CtcRunner
from asr.gpu.device import LocalDevice, TorchDevice
from asr.pipeline.registry import load
from asr.recogniser.device import Call
from asr.recogniser.excerpt import Excerpt, encode
from asr.segmentation.window import Window
from asr.settings import Settings
from tests.conftest import ROOT
from tests.support import seeded_models
from tests.support.speech import example

TOYS = Path(__file__).parents[1] / "frames/models"
CTC = Call("posteriors", str(TOYS / "parakeet-ctc"), Settings())


class Remote:
    """It keeps what crossed the seam."""

    def __init__(self):
        self.device, self.exchanges = TorchDevice("cpu"), []

    def run(self, call, items):
        buffers = []  # As with Ray, its arrays arrive read-only.
        message = pickle.dumps((call, items), 5, buffer_callback=buffers.append)
        call, items = pickle.loads(message, buffers=map(bytes, buffers))
        results = pickle.loads(pickle.dumps(self.device.run(call, items)))
        self.exchanges.append((call, items, results))
        return results


class OneDevice(TorchDispatchMode):
    """Stricter than CUDA, which copies an index from the host by itself, and waits."""

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        tensors = [each for each in tree_leaves((arguments, options)) if isinstance(each, torch.Tensor)]
        assert len({each.device for each in tensors if each.ndim}) <= 1, function
        return function(*arguments, **(options or {}))


def exchanges(name):
    """Those of a batch of two windows, and the recogniser's words."""
    settings, remote = Settings(vocabulary=("seven",)), Remote()
    recogniser = load(name, settings, 1, remote, Counter())
    windows = [Window(example()[start:end]) for start, end in ((0, 20000), (6000, 40000))]
    excerpts = encode(recogniser.encoder, [Excerpt(window, "en") for window in windows])
    if recogniser.identifier:
        recogniser.identifier.expect((each, [(0, 1), (0.5, 1)]) for each in excerpts)
        recogniser.identifier.language_scores(excerpts[1], [(0.5, 1)])
    recogniser.search(excerpts, 2, 0)
    return remote


@pytest.mark.parametrize("name", ["granite", "wav2vec2", "parakeet-ctc", "parakeet-tdt", "tiny"])
def test_every_tensor_is_on_the_device_and_none_is_read_but_by_download(name, tmp_path, monkeypatch):
    """The meta device has no values, so any other read fails. The downloads are replayed from the CPU."""
    if name in ("granite", "wav2vec2"):
        getattr(seeded_models, name)(tmp_path)
    model = name if name == "tiny" else str(TOYS / name if "parakeet" in name else tmp_path)
    downloads, usual = [], transfer.Download.__init__

    def recorded(self, *tensors):
        usual(self, *tensors)
        downloads.append([each.clone() for each in tensors])

    def replayed(self, *tensors):
        expected = downloads.pop(0)
        assert [(each.shape, each.is_meta) for each in tensors] == [(each.shape, True) for each in expected]
        usual(self, *expected)

    monkeypatch.setattr(transfer.Download, "__init__", recorded)
    remote, meta = exchanges(model), TorchDevice("meta")
    assert {len(items) for _, items, _ in remote.exchanges} == {2}
    assert len({call.operation for call, _, _ in remote.exchanges}) == len(remote.exchanges)
    monkeypatch.setattr(transfer.Download, "__init__", replayed)
    # The one exception: once a batch, transformers looks whether wav2vec2's mask hides anything.
    monkeypatch.setattr("transformers.masking_utils._ignore_bidirectional_mask_sdpa", lambda *_: False)
    for call, items, _ in remote.exchanges:
        meta.runner(call.model, call.settings)
        with OneDevice():
            assert len(meta.run(call, items)) == 2
    assert not downloads


def test_batches_are_of_like_lengths_and_halve_until_they_fit(monkeypatch):
    sizes = []

    def posteriors(self, clips):
        sizes.append([clip.cost for clip in clips])
        if sum(sizes[-1]) > 10:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")
        return sizes[-1]

    monkeypatch.setattr(CtcRunner, "posteriors", posteriors)
    device, lengths_s = LocalDevice("cpu", 1), [4, 1, 4, 5, 1, 4]
    assert device.run(CTC, [Clip(np.zeros(16000 * each, np.float32)) for each in lengths_s]) == lengths_s
    assert sizes == [[5, 4, 4, 4], [5, 4], [4, 4], [1, 1]]
    with pytest.raises(MemoryError, match="Tried to allocate"):
        device.run(CTC, [Clip(np.zeros(16000 * 11, np.float32))])


def test_values_that_are_not_finite_are_an_error_and_so_is_a_device_that_fails():
    (device := TorchDevice("cpu")).check()
    with pytest.raises(ArithmeticError, match="not finite"):
        device.run(CTC, [Clip(np.full(8000, np.nan, np.float32))])
    with pytest.raises(DeviceError):
        TorchDevice("meta").check()


def test_a_worker_that_feeds_a_device_needs_no_pytorch():
    code = (
        "import sys; from asr.transcriber import *; from asr.settings import Settings\n"
        f"for model in 'tiny', {CTC.model!r}: Transcriber(Settings(model=model), device=object())\n"
        "assert not {'torch', 'transformers', 'ctranslate2'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
