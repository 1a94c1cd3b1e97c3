"""The adapted encoder on noisy speech, and its loss against the plain one on the same speech clean."""

from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn

from asr.denoise.adapter import GENTLE_FLOOR, RESIDUAL_GAIN, Adapter, save_adapter
from asr.denoise.spectrum import BINS, Spectrum, band_overlaps
from asr.support.arrays import Float32
from asr.training.adapter.decoder import FrozenDecoder
from asr.training.adapter.distance import StateDistance
from asr.training.adapter.network import AdaptedEncoder, load_gain_network, padded_positions
from asr.training.adapter.scenes import Scene, mel_after_lead
from asr.training.adapter.teacher import Targets, matched_depth
from asr.training.gain.export import export
from asr.training.gain.losses import Powers, spectral_loss
from asr.training.gain.optimiser import fast_precision
from asr.whisper.checkpoint import Checkpoint

_STATE_WEIGHT, _SPECTRAL_WEIGHT = 2.0, 0.015
_UNCLIPPED_SHARE = 0.9
_FRAMES_A_TOKEN = 30  # about; the divergence is scaled by length, not by a text that may be very short


class Feedback(NamedTuple):
    """What the first pass hands on, frame by frame."""

    gain: Float32
    phones: Float32


class Losses(NamedTuple):
    tokens: Tensor
    states: Tensor
    spectrum: Tensor

    @property
    def total(self) -> Tensor:
        return self.tokens + _STATE_WEIGHT * self.states + _SPECTRAL_WEIGHT * self.spectrum


class Student(nn.Module):
    """All that an adapter holds. It starts from `gain_network`, an ONNX file, and the updates of `start`."""

    def __init__(self, checkpoint: Checkpoint, rank: int, gain_network: bytes, start: Adapter | None) -> None:
        super().__init__()
        self._bins, self._depth = checkpoint.config["num_mel_bins"], matched_depth(checkpoint)
        self.encoder = AdaptedEncoder(checkpoint, start.rank if start else rank)
        self.gain = load_gain_network(gain_network)
        self.distance = StateDistance(checkpoint.config["d_model"])
        if start:
            with torch.no_grad():
                for name, parameter in self.encoder.adapter_weights().items():
                    parameter.copy_(torch.from_numpy(start.weights[name]))

    def losses(
        self, scene: Scene, feedback: Feedback, targets: Targets, decoder: FrozenDecoder | None
    ) -> Losses:
        """Without a decoder only the lower layers run, which is half the work."""
        power = mel_after_lead(scene.noisy)
        spectrum, noisy = Spectrum.of(power), torch.from_numpy(power)
        inputs = spectrum.standardise(spectrum.logs), spectrum.summary
        with fast_precision():
            logit = self.gain(*(torch.from_numpy(each)[None] for each in inputs))[0]
        gains = [logit[0].sigmoid() + RESIDUAL_GAIN, torch.from_numpy(feedback.gain).clamp(min=GENTLE_FLOOR)]
        read = noisy
        if self._bins != BINS:
            gains = [gain @ torch.from_numpy(band_overlaps(self._bins)) for gain in gains]
            read = torch.from_numpy(mel_after_lead(scene.noisy, self._bins))
        streams = torch.cat([read, *(read * gain for gain in gains)], dim=1)
        hidden = self.encoder(streams, torch.from_numpy(feedback.phones), self._depth)
        audio = len(power) // 2
        states = self.distance(
            hidden[:audio] - self.encoder.positions[:audio], torch.from_numpy(targets.states)
        )
        dry = torch.from_numpy(mel_after_lead(scene.dry))
        level, kept = dry.mean() + 1e-12, noisy.minimum(dry + RESIDUAL_GAIN * noisy)
        spectral = spectral_loss(logit, Powers(noisy[None] / level, kept[None] / level))
        tokens = self._divergence(hidden, audio, targets, decoder) if decoder else torch.zeros(())
        return Losses(tokens * _FRAMES_A_TOKEN / len(power), states, spectral)

    def _divergence(self, hidden: Tensor, audio: int, targets: Targets, decoder: FrozenDecoder) -> Tensor:
        hidden, log_counts = hidden.view_as(hidden), padded_positions(audio)[1]
        hidden.register_hook(_clipped)
        hidden.register_hook(lambda gradient: self.distance.observe_gradient(gradient[:audio]))
        for layer in self.encoder.layers[self._depth :]:
            hidden = layer(hidden, log_counts)
            hidden.register_hook(_clipped)
        encoded = self.encoder.norm(hidden)
        states = decoder(torch.tensor(targets.tokens), encoded, log_counts)
        return decoder.divergence(states[-len(targets.logits) :], torch.from_numpy(targets.logits))

    def write(self, path: Path) -> None:
        export(self.gain, network := path.with_suffix(".onnx"))
        weights = {name: each.detach().numpy() for name, each in self.encoder.adapter_weights().items()}
        save_adapter(path, network.read_bytes(), weights)
        network.unlink()


def _clipped(gradient: Tensor) -> Tensor:
    """A hundredth of the positions holds a third of the gradient, and says little about other windows."""
    norms = gradient.norm(dim=1, keepdim=True)
    return gradient * (norms.quantile(_UNCLIPPED_SHARE) / (norms + 1e-20)).clamp(max=1)
