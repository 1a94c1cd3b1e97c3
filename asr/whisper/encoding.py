"""Views of excerpts through Whisper's encoder."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from asr.denoise.spectrum import band_overlaps
from asr.recogniser.excerpt import Encoding, Excerpt, View
from asr.support.arrays import Float32
from asr.support.timing import timed
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.engine import AdaptableEngine, Engine, LayerTap, WeightedEncoding

_CONTRASTIVE_FRAMES = 100  # a second of the mean spectrum works as well as 30, and is quick to encode


class WhisperEncoder:
    def __init__(self, engine: Engine, checkpoint: Checkpoint, stages: Counter[str]) -> None:
        self._engine, self._stages = engine, stages
        self._bins, self._checkpoint = checkpoint.config["num_mel_bins"], checkpoint.fingerprint

    def encode(self, excerpts: Sequence[Excerpt]) -> list[Encoding]:
        """One after another: a window alone fills a core's cache."""
        return [self._encode(excerpt, *excerpt.views) for excerpt in excerpts]

    def heard(self, excerpt: Excerpt) -> list[WeightedEncoding]:
        """The views that hold the speech, with equal weights."""
        views = [view for view in excerpt.views if not view.contrast]
        return [WeightedEncoding(view.encodings[self].states, 1 / len(views)) for view in views]

    def contrasted(self, excerpt: Excerpt) -> list[WeightedEncoding]:
        """Contrastive decoding (Li et al. 2023): scores become (1 + w) * audio - w * contrastive input."""
        biases = [
            WeightedEncoding(view.encodings[self].states, -view.contrast)
            for view in excerpt.views
            if view.contrast
        ]
        scale = 1 - sum(bias.weight for bias in biases)
        return [*(each._replace(weight=each.weight * scale) for each in self.heard(excerpt)), *biases]

    def power(self, excerpt: Excerpt, view: View) -> Float32:
        power = excerpt.window.mel_power(self._bins)[excerpt.frames]
        if view.contrast:
            return np.tile(power.mean(axis=0), (_CONTRASTIVE_FRAMES, 1))
        if view.gain is None:
            return power
        gain = view.gain[excerpt.frames]
        if gain.shape != power.shape:  # large-v3 has 128 bins
            gain = gain @ band_overlaps(power.shape[1])
        return power * np.maximum(gain, view.floor)

    def _encode(self, excerpt: Excerpt, view: View) -> Encoding:
        adapted, tap = view.adapted, view.tap
        with timed(self._stages, "features"):
            streams = (View(), View(adapted.gain), view) if adapted else (view,)
            power = np.hstack([self.power(excerpt, each) for each in streams])
        with timed(self._stages, "encode"):
            if adapted:
                assert isinstance(self._engine, AdaptableEngine)
                phones = adapted.phones[excerpt.frames]
                return Encoding(self._engine.encode_adapted(adapted.adapter, power, phones))
            layers: list[Float32] = []
            is_tapped = tap and tap.checkpoint == self._checkpoint
            states = self._engine.encode(power, LayerTap(tap.depth, layers) if tap and is_tapped else None)
        return Encoding(states, tap.summarise(excerpt.window, layers) if tap and layers else None)
