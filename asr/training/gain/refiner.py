"""Training of the network that corrects the gain by the phone states of a first pass."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from asr.denoise.analysis import analyse
from asr.denoise.onnx_model import OnnxModel
from asr.denoise.spectrum import Spectrum
from asr.second_pass.feedback import StateFeedback
from asr.second_pass.hypothesis_graph import Hypothesis
from asr.training.gain.frozen_encoder import FrozenEncoder
from asr.training.gain.losses import Powers, encoder_loss, noisy_and_target, spectral_loss
from asr.training.gain.mixing import Mixture
from asr.training.gain.network import Refiner
from asr.training.gain.optimiser import fast_precision, optimise
from asr.training.gain.recipe import GainRecipe

_WITHOUT_WORDS_EVERY = 8  # so that it also learns to work from a phone loop
_CROP_FRAMES = 384


class RefinerExample(NamedTuple):
    maps: np.ndarray  # float16, to save memory
    summary: np.ndarray
    noisy: np.ndarray
    target: np.ndarray


def refiner_examples(
    decoded: Iterable[tuple[Mixture, list[Hypothesis]]], gain_network: OnnxModel, feedback: StateFeedback
) -> list[RefinerExample]:
    """The refiner's inputs, made by the code that makes them while transcribing."""
    examples = []
    for index, (mixture, hypotheses) in enumerate(decoded, start=1):
        spectrum, analysis = Spectrum.of(mixture.noisy), analyse(gain_network, mixture.noisy)
        words = hypotheses if index % _WITHOUT_WORDS_EVERY else []
        estimate, _ = feedback.estimate(mixture.noisy, words, analysis)
        maps = feedback.refiner_input(spectrum, analysis, estimate).astype(np.float16)
        examples.append(RefinerExample(maps, spectrum.summary, *noisy_and_target(mixture)))
    return examples


class _Crops:
    def __init__(self, refiner: Refiner, examples: Sequence[RefinerExample], seed: int) -> None:
        self._refiner, self._examples, self._rng = refiner, examples, np.random.default_rng(seed)
        lengths = np.array([len(example.maps) for example in examples])
        self._chances = lengths / lengths.sum()

    def run(self, count: int) -> tuple[Tensor, Powers]:
        """The refiner's logits for random crops, with their powers."""
        chosen = self._rng.choice(len(self._examples), count, p=self._chances)
        columns = zip(*(self._crop(self._examples[index]) for index in chosen), strict=True)
        maps, summary, noisy, target = (torch.from_numpy(np.stack(column)).float() for column in columns)
        with fast_precision():
            return self._refiner(maps, summary), Powers(noisy, target)

    def _crop(self, example: RefinerExample) -> RefinerExample:
        start = self._rng.integers(max(len(example.maps) - _CROP_FRAMES, 0) + 1)
        frames = (start + np.arange(_CROP_FRAMES)) % len(example.maps)
        return RefinerExample(
            example.maps[frames], example.summary, example.noisy[frames], example.target[frames]
        )


def train_refiner(examples: Sequence[RefinerExample], encoder: FrozenEncoder, recipe: GainRecipe) -> Refiner:
    """The cheap spectral loss teaches the hidden layers, and the encoder's then tunes them."""
    torch.manual_seed(0)
    refiner = Refiner()
    fitting, tuning = (_Crops(refiner, examples, seed) for seed in (4, 5))
    optimise("refiner", refiner, lambda: spectral_loss(*fitting.run(16)), recipe.refiner_steps, rate=3e-3)

    # Much of what the spectral loss taught merely undoes the tuning of the gain network.
    with torch.no_grad():
        for parameter in refiner.offset_head.parameters():
            parameter.mul_(0.3)
    steps = recipe.refiner_tuning_steps
    optimise("refiner, tuning", refiner, lambda: encoder_loss(*tuning.run(6), encoder), steps, rate=1e-3)
    return refiner
