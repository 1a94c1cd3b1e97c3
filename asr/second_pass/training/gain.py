"""Training of the gain network that works without feedback."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from asr.second_pass.spectrum import FLOOR, Spectrum
from asr.second_pass.training.encoder_loss import FrozenEncoder
from asr.second_pass.training.material import Material
from asr.second_pass.training.mixing import Mixer, Mixture
from asr.second_pass.training.network import GainNetwork
from asr.second_pass.training.optimiser import Progress, fast_precision, optimise

_BATCH_FRAMES = 9216
_CROP_FRAMES = (256, 384, 512, 768, 1024)
_TUNING_BATCH_FRAMES = 2304
_TUNING_CROP_FRAMES = (384, 384, 576)
_ENCODER_WEIGHT = 30
_COMPRESSION = 0.15
_SPEECH_LOSS_WEIGHT = 2.5  # removing speech, relative to leaving noise
_RESIDUAL_NOISE = 0.003


@dataclass(frozen=True)
class Batch:
    """Tensors of (examples, frames, bins), unless stated."""

    maps: Tensor
    summary: Tensor  # (examples, SUMMARY_SIZE)
    noisy: Tensor  # powers, relative to the mean of the speech
    target: Tensor  # likewise
    noise: Tensor  # standardised
    has_babble: Tensor  # (examples,)

    @classmethod
    def of(cls, mixtures: Sequence[Mixture]) -> "Batch":
        columns = zip(*map(_example, mixtures), strict=True)
        return cls(*(torch.from_numpy(np.stack(column)) for column in columns))


def _example(mixture: Mixture) -> tuple[np.ndarray, ...]:
    spectrum = Spectrum.of(mixture.noisy)
    scale = 1 / mixture.speech.mean()
    return (
        spectrum.standardise(spectrum.logs),
        spectrum.summary,
        mixture.noisy * scale,
        np.minimum(mixture.speech + _RESIDUAL_NOISE * mixture.noise, mixture.noisy) * scale,
        spectrum.standardise(np.log(mixture.noise / spectrum.level + FLOOR)),
        np.array(mixture.has_babble, np.float32),
    )


def spectral_loss(logit: Tensor, batch: Batch) -> Tensor:
    """The error of compressed powers. Whisper minds lost speech more than noise, and so does this."""
    # Half flattening the spectrum of speech gives the weak upper bins a say.
    flatten = (batch.target.mean(dim=1, keepdim=True) + 1e-3).rsqrt()

    def compress(power: Tensor) -> Tensor:
        return (_COMPRESSION * (power * flatten + 1e-4).log()).exp()

    error = compress(logit.sigmoid() * batch.noisy) - compress(batch.target)
    return 100 * functional.leaky_relu(error, _SPEECH_LOSS_WEIGHT**0.5).square().mean()


def side_loss(noise: Tensor, babble: Tensor, batch: Batch) -> Tensor:
    noise_loss = functional.smooth_l1_loss(noise, batch.noise, beta=0.5)
    return noise_loss + 0.1 * functional.binary_cross_entropy_with_logits(babble, batch.has_babble)


def fit_gain(network: GainNetwork, material: Material, *, steps: int, progress: Progress) -> None:
    mixer, rng = Mixer(material, seed=1), np.random.default_rng(1)

    def batch_loss() -> Tensor:
        frames = int(rng.choice(_CROP_FRAMES))
        batch = Batch.of([mixer.draw(frames) for _ in range(_BATCH_FRAMES // frames)])
        with fast_precision():
            logit, noise, babble = network(batch.maps, batch.summary)
        return spectral_loss(logit, batch) + side_loss(noise, babble, batch)

    optimise(network, batch_loss, steps=steps, rate=3e-3, progress=progress)


def encoder_loss(logit: Tensor, batch: Batch, encoder: FrozenEncoder) -> Tensor:
    # Whisper's input depends on the level, so each example gets one that real recordings have.
    level = 10 ** torch.empty(len(logit), 1, 1).uniform_(-2.5, -0.8)
    return _ENCODER_WEIGHT * encoder.distance(logit.sigmoid() * batch.noisy * level, batch.target * level)


def tune_gain(
    network: GainNetwork, material: Material, encoder: FrozenEncoder, *, steps: int, progress: Progress
) -> None:
    """Go on training so that Whisper's encoder sees clean speech. A step costs far more per frame."""
    mixer, rng = Mixer(material, seed=2), np.random.default_rng(2)

    def batch_loss() -> Tensor:
        frames = int(rng.choice(_TUNING_CROP_FRAMES))
        batch = Batch.of([mixer.draw(frames) for _ in range(_TUNING_BATCH_FRAMES // frames)])
        with fast_precision():
            logit, noise, babble = network(batch.maps, batch.summary)
        anchor = 0.3 * spectral_loss(logit, batch) + side_loss(noise, babble, batch)
        return encoder_loss(logit, batch, encoder) + anchor

    optimise(network, batch_loss, steps=steps, rate=6e-4, progress=progress)
