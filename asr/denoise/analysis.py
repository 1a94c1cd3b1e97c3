"""What a window's noise and speech look like before anything has been recognised."""

from dataclasses import dataclass

import numpy as np

from asr.denoise.onnx_model import OnnxModel
from asr.denoise.spectrum import Spectrum
from asr.support.arrays import Float32


@dataclass(frozen=True)
class Analysis:
    """Powers are in the units of the mel powers that were analysed."""

    gain: Float32  # (frames, bins), in 0..1, to multiply powers by; it has no floor
    noise: Float32  # (frames, bins)
    speech_power: Float32  # (frames,), summed over bins
    noise_power: Float32  # (frames,), summed over bins
    babble: float  # the probability that the noise is competing speech


def sigmoid(logit: Float32) -> Float32:
    return 0.5 + 0.5 * np.tanh(0.5 * logit)


def analyse(network: OnnxModel, power: Float32) -> Analysis:
    spectrum = Spectrum.of(power)
    logit, noise_trend, babble = network(spectrum.standardise(spectrum.logs), spectrum.summary)
    gain = sigmoid(logit)
    # The expected noise power is what the gain removes, and the network's estimate where speech hides it.
    hidden_noise = np.minimum(np.exp(spectrum.restore(noise_trend)) * np.float32(spectrum.level), power)
    noise = (1 - gain) ** 2 * power + gain * hidden_noise
    return Analysis(gain, noise, (gain * power).sum(axis=1), noise.sum(axis=1), float(sigmoid(babble)))
