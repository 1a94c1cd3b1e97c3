"""How far a gain leaves noisy speech from clean speech."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from asr.support.arrays import Float32
from asr.training.gain.frozen_encoder import FrozenEncoder
from asr.training.gain.mixing import Mixture

_RESIDUAL_NOISE = 0.003
_COMPRESSION = 0.15
_SPEECH_LOSS_WEIGHT = 2.5  # removing speech, relative to leaving noise
_ENCODER_WEIGHT = 30
_ANCHOR_WEIGHT = 0.3


class Powers(NamedTuple):
    """(examples, frames, bins), relative to the mean power of the speech."""

    noisy: Tensor
    target: Tensor


def noisy_and_target(mixture: Mixture) -> tuple[Float32, Float32]:
    """One example of `Powers`. The target keeps a trace of noise, and a gain of at most 1 can reach it."""
    scale = 1 / mixture.speech.mean()
    target = (mixture.speech + _RESIDUAL_NOISE * mixture.noise).clip(max=mixture.noisy)
    return mixture.noisy * scale, target * scale


def spectral_loss(logit: Tensor, powers: Powers) -> Tensor:
    """The error of compressed powers. Whisper minds lost speech more than noise, and so does this."""
    # Half flattening the spectrum of speech gives the weak upper bins a say.
    flatten = (powers.target.mean(dim=1, keepdim=True) + 1e-3).rsqrt()

    def compress(power: Tensor) -> Tensor:
        return (_COMPRESSION * (power * flatten + 1e-4).log()).exp()

    error = compress(logit.sigmoid() * powers.noisy) - compress(powers.target)
    return 100 * functional.leaky_relu(error, _SPEECH_LOSS_WEIGHT**0.5).square().mean()


def encoder_loss(logit: Tensor, powers: Powers, encoder: FrozenEncoder) -> Tensor:
    """The error inside Whisper, with a little of the spectral loss against the quirks of one checkpoint."""
    # Whisper's input depends on the level, so each example gets one that real recordings have.
    level = 10 ** torch.empty(len(logit), 1, 1).uniform_(-2.5, -0.8)
    distance = encoder.distance(logit.sigmoid() * powers.noisy * level, powers.target * level)
    return _ENCODER_WEIGHT * distance + _ANCHOR_WEIGHT * spectral_loss(logit, powers)
