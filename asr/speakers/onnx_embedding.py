"""Embeddings from a WeSpeaker or 3D-Speaker network."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from asr.errors import ModelError
from asr.features.mel import FRAME_S
from asr.segmentation.window import Window
from asr.speakers.clustering import Tuning
from asr.speakers.embedding import Embeddings
from asr.speakers.filter_bank import kaldi_filter_bank
from asr.speakers.merging import MergingWeights
from asr.speakers.statistics import pooled, voice_weights
from asr.speakers.words import phrase_cuts
from asr.support.arrays import Float32, Floats
from asr.support.onnx_sessions import cpu_session

_PHRASE_S = 2.5
_FEWEST_FRAMES, _MOST_FRAMES = 60, 600
_MARGIN_FRAMES = 5
_WESPEAKER_INPUTS = ("feats", "input_features")  # in its own exports, and in onnx-community's


class OnnxEmbedder:
    """The network maps (batch, frames, bins) to embeddings. A phrase's words share a vector."""

    # From `python -m recipes speaker-merging --system campp`.
    tuning = Tuning(
        evidence=40.0,
        adapts=False,
        merging=MergingWeights(bias=15.2, angle=15.8, brevity=-4.9, lumpiness=-4.2, turn_taking=10.0),
        same_voice=0.72,
    )

    def __init__(self, path: Path, threads: int = 1) -> None:
        try:
            self._session = cpu_session(str(path), threads, keeps_plans=False)
            (given,) = self._session.get_inputs()
            _, _, bins = given.shape
            self._input, self._bins = given.name, bins if isinstance(bins, int) else 80
            self._dimensions = len(self._run(np.zeros((_FEWEST_FRAMES, self._bins), np.float32)))
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ModelError(
                f"{path}: not a speaker model in ONNX that takes filter banks of any length ({error})"
            ) from error
        framework = self._session.get_modelmeta().custom_metadata_map.get("framework")
        self._is_wespeaker = framework == "wespeaker" or self._input in _WESPEAKER_INPUTS

    def embed(
        self, window: Window, spans: Floats, change_odds: Floats, frames: Float32 | None = None
    ) -> Embeddings:
        # WeSpeaker trains on 16-bit values under Hamming's window, and 3D-Speaker within ±1 under Povey's.
        # The scale decides which quiet bands fall to the floor.
        samples = window.samples * (32768 if self._is_wespeaker else 1)
        bank = kaldi_filter_bank(samples, self._bins, hamming=self._is_wespeaker)
        weights = voice_weights(window.mel_power())
        _, seconds = pooled(weights[:, None], weights, spans)
        vectors = np.zeros((len(spans), self._dimensions), np.float32)
        for first, end in pairwise(phrase_cuts(spans[:, 1] - spans[:, 0], change_odds, _PHRASE_S)):
            start, stop = (round(time_s / FRAME_S) for time_s in (spans[first, 0], spans[end - 1, 1]))
            frames = bank[max(start - _MARGIN_FRAMES, 0) : stop + _MARGIN_FRAMES][:_MOST_FRAMES]
            if len(frames) and seconds[first:end].any():
                vector = self._run(np.resize(frames, (max(len(frames), _FEWEST_FRAMES), self._bins)))
                vectors[first:end] = np.nan_to_num(vector / (np.linalg.norm(vector) + 1e-12))
        return Embeddings(vectors, seconds * vectors.any(axis=1), np.zeros_like(seconds))

    def _run(self, frames: Float32) -> Float32:
        return self._session.run(None, {self._input: (frames - frames.mean(axis=0))[None]})[-1].ravel()
