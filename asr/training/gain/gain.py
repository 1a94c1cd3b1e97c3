"""Training of the gain network that works without feedback."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from asr.denoise.spectrum import FLOOR, Spectrum
from asr.training.gain.frozen_encoder import FrozenEncoder
from asr.training.gain.losses import Powers, encoder_loss, noisy_and_target, spectral_loss
from asr.training.gain.material import Material
from asr.training.gain.mixing import Mixture, NoiseMixer
from asr.training.gain.network import GainNetwork
from asr.training.gain.optimiser import fast_precision, optimise
from asr.training.gain.recipe import GainRecipe

_BATCH_FRAMES = 9216
_CROP_FRAMES = (256, 384, 512, 768, 1024)
_TUNING_BATCH_FRAMES = 2304
_TUNING_CROP_FRAMES = (384, 384, 576)
_BABBLE_WEIGHT = 0.1


def train_gain_network(material: Material, encoder: FrozenEncoder, recipe: GainRecipe) -> GainNetwork:
    torch.manual_seed(0)
    network = GainNetwork()
    loss = _batch_loss(network, material, spectral_loss, _BATCH_FRAMES, _CROP_FRAMES, seed=1)
    optimise("gain", network, loss, recipe.steps, rate=3e-3)

    # It goes on so that Whisper's encoder sees clean speech. A frame costs far more here.
    torch.manual_seed(0)
    gain_loss = partial(encoder_loss, encoder=encoder)
    loss = _batch_loss(network, material, gain_loss, _TUNING_BATCH_FRAMES, _TUNING_CROP_FRAMES, seed=2)
    optimise("gain, tuning", network, loss, recipe.tuning_steps, rate=6e-4)
    return network


def _batch_loss(
    network: GainNetwork,
    material: Material,
    gain_loss: Callable[[Tensor, Powers], Tensor],
    batch_frames: int,
    crop_frames: Sequence[int],
    *,
    seed: int,
) -> Callable[[], Tensor]:
    """A function that mixes a new batch at each call, and returns the loss of all three outputs."""
    mixer, rng = NoiseMixer(material, seed), np.random.default_rng(seed)

    def loss() -> Tensor:
        frames = int(rng.choice(crop_frames))
        columns = zip(*(_example(mixer.draw(frames)) for _ in range(batch_frames // frames)), strict=True)
        maps, summary, true_noise, has_babble, *powers = (torch.from_numpy(np.stack(c)) for c in columns)
        with fast_precision():
            logit, noise, babble = network(maps, summary)
        return (
            gain_loss(logit, Powers(*powers))
            + functional.smooth_l1_loss(noise, true_noise, beta=0.5)
            + _BABBLE_WEIGHT * functional.binary_cross_entropy_with_logits(babble, has_babble)
        )

    return loss


def _example(mixture: Mixture) -> tuple[np.ndarray, ...]:
    spectrum = Spectrum.of(mixture.noisy)
    return (
        spectrum.standardise(spectrum.logs),
        spectrum.summary,
        spectrum.standardise(np.log(mixture.noise / spectrum.level + FLOOR)),
        np.array(mixture.has_babble, np.float32),
        *noisy_and_target(mixture),
    )
