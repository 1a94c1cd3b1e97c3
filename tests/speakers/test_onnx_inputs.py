"""Each maker's models get the filter banks that they were trained on."""

from types import SimpleNamespace

import numpy as np
import pytest

from asr.audio import read_audio
from asr.segmentation.window import Window
from asr.speakers.onnx_embedding import OnnxEmbedder
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("name", "metadata", "scale", "window"),
    [
        ("feats", {}, 32768, "hamming"),
        ("input_features", {}, 32768, "hamming"),
        ("x", {"framework": "wespeaker"}, 32768, "hamming"),
        ("x", {"framework": "3d-speaker"}, 1, "povey"),
        ("feature", {}, 1, "povey"),
    ],
)
def test_the_input_of_a_quiet_phrase_is_kaldis(monkeypatch, name, metadata, scale, window):
    kaldi, given = pytest.importorskip("kaldi_native_fbank"), []
    session = SimpleNamespace(
        get_inputs=lambda: [SimpleNamespace(name=name, shape=["B", "T", 80])],
        get_modelmeta=lambda: SimpleNamespace(custom_metadata_map=metadata),
        run=lambda _, inputs: given.append(inputs[name][0]) or [np.ones(4)],
    )
    monkeypatch.setattr("onnxruntime.InferenceSession", lambda *_: session)
    samples = read_audio(ROOT / "examples" / "audio" / "library.flac")[:32000] / 30
    OnnxEmbedder(ROOT).embed(Window(samples), np.array([[0.0, 2.0]]), np.zeros(1))

    options = kaldi.FbankOptions()
    options.frame_opts.dither, options.frame_opts.window_type, options.mel_opts.num_bins = 0, window, 80
    bank = kaldi.OnlineFbank(options)
    bank.accept_waveform(16000, (samples * scale).tolist())
    expected = np.array([bank.get_frame(index) for index in range(bank.num_frames_ready)])
    np.testing.assert_allclose(given[-1], expected - expected.mean(axis=0), atol=0.02)
