"""Noisy speech made directly from mel powers, which costs far less than mixing waveforms."""

from dataclasses import dataclass

import numpy as np
import scipy.signal

from asr.denoise.spectrum import BINS
from asr.features.mel import FRAME_S, RATE, mel_filters, mel_power
from asr.support.arrays import Float32
from asr.training.gain.material import Material
from asr.training.gain.noises import log_uniform, wander

_TEXTURE_FRAMES = 8000
_BABBLE_SHARE = 0.2
_CLEAN_SHARE = 0.05
_TELEPHONE_SHARE = 0.3


@dataclass(frozen=True)
class Mixture:
    noisy: Float32
    speech: Float32
    noise: Float32
    has_babble: bool


class NoiseMixer:
    def __init__(self, material: Material, seed: int) -> None:
        self._material = material
        self._rng = np.random.default_rng(seed)
        first, second = self._rng.standard_normal((2, int(_TEXTURE_FRAMES * FRAME_S * RATE)), np.float32)
        one, other = mel_power(first), mel_power(second)
        self._hiss = one / one.mean(axis=0)
        # Powers of two sounds add with a cross term. Two white noises show how it is distributed.
        self._phase = (mel_power(first + second) - one - other) / np.sqrt(one * other)
        filters = mel_filters(BINS)
        self._hertz = np.linspace(0, RATE / 2, len(filters))
        self._band_means = filters / filters.sum(axis=0)

    def draw(self, frames: int) -> Mixture:
        """A random stretch of speech in random noise."""
        rng, voices = self._rng, self._material.voices
        index = rng.integers(len(voices))
        pieces = [voices[index][rng.integers(len(voices[index]) // 2 + 1) :]]
        while sum(map(len, pieces)) < frames:
            if rng.random() < 0.3:
                pieces.append(np.full((rng.integers(10, frames // 3 + 11), BINS), -20, np.float16))
            index = rng.integers(len(voices)) if rng.random() < 0.2 else (index + 3) % len(voices)
            pieces.append(voices[index][:frames])
        return self.corrupt(np.concatenate(pieces)[:frames])

    def corrupt(self, log_speech: np.ndarray) -> Mixture:
        """Put the given speech, frame for frame, into a random room, noise and channel."""
        rng, frames = self._rng, len(log_speech)
        speech = np.exp(log_speech.astype(np.float32) + self._equaliser(0.6))
        if rng.random() < 0.3:
            speech *= np.exp(0.7 * wander(rng, frames, frames / 200))[:, None]
        if rng.random() < 0.15:
            speech = self._reverberate(speech)
        clean = rng.random() < _CLEAN_SHARE
        has_babble = not clean and rng.random() < _BABBLE_SHARE
        snr_db = rng.uniform(30, 60) if clean else rng.triangular(-2 if has_babble else -7, 3, 22)
        noise = self._scene(frames, has_babble)
        noise *= speech.mean() / noise.mean() * 10 ** (-snr_db / 10)
        channel = self._channel()
        speech, noise = speech * channel, noise * channel
        noisy = speech + noise + self._crop(self._phase, frames) * np.sqrt(speech) * np.sqrt(noise)
        return Mixture(np.maximum(noisy, 0), speech, noise, has_babble)

    def _crop(self, clip: np.ndarray, frames: int) -> np.ndarray:
        return clip.take(np.arange(frames) + self._rng.integers(len(clip)), axis=0, mode="wrap")

    def _equaliser(self, depth: float) -> Float32:
        rng = self._rng
        slope = np.linspace(-1, 1, BINS, dtype=np.float32) * rng.normal(0, 1.5)
        return (slope + wander(rng, BINS, int(rng.integers(2, 12)))) * depth

    def _reverberate(self, speech: Float32) -> Float32:
        decay = 10 ** (-6 * FRAME_S / self._rng.uniform(0.15, 0.7))
        tail = scipy.signal.lfilter([0, 0, 1 - decay], [1, -decay], speech, axis=0).astype(np.float32)
        return speech + log_uniform(self._rng, 0.05, 1) * tail * self._crop(self._hiss, len(speech))

    def _scene(self, frames: int, has_babble: bool) -> Float32:
        """One or two sources over a faint hiss. The scene may change abruptly."""
        rng, babbles = self._rng, self._material.babbles
        if has_babble:
            logs = self._crop(babbles[rng.integers(len(babbles))], frames).astype(np.float32)
            noise = np.exp(logs + self._equaliser(0.4))
        else:
            noise = self._source(frames)
            for cut in np.sort(rng.integers(frames, size=rng.poisson(frames / 1200))):
                noise[cut:] = self._source(frames - cut) * float(np.exp(rng.normal(0, 1.2)))
        if rng.random() < 0.35:
            noise += self._source(frames) * log_uniform(rng, 0.02, 0.3 if has_babble else 1)
        return noise + self._crop(self._hiss, frames) * np.exp(self._equaliser(1.5) - rng.uniform(5, 14))

    def _source(self, frames: int) -> Float32:
        rng, clips = self._rng, self._material.noises
        if rng.random() < 0.1:
            logs = np.log(self._crop(self._hiss, frames)) + self._equaliser(2.0)
        else:
            logs = self._crop(clips[rng.integers(len(clips))], frames).astype(np.float32)
            logs += self._equaliser(0.9)
        for _ in range(rng.integers(3)):
            swell = wander(rng, frames, frames * log_uniform(rng, 0.002, 0.08))
            logs += np.outer(swell, rng.uniform(0, 0.7) + self._equaliser(0.3))
        power = np.exp(logs[:: -1 if rng.random() < 0.1 else 1])
        return power / max(float(power.mean()), 0.02)

    def _channel(self) -> Float32:
        rng = self._rng
        if rng.random() < _TELEPHONE_SHARE:
            top = rng.uniform(3750, 3900) if rng.random() < 0.7 else rng.uniform(3300, 3750)
        else:
            top = rng.uniform(5000, 8000) if rng.random() < 0.15 else RATE
        response = 1 / (1 + (self._hertz / top) ** rng.uniform(60, 160)) + log_uniform(rng, 1e-9, 1e-5)
        if rng.random() < 0.2:
            response /= 1 + (rng.uniform(60, 350) / (self._hertz + 10)) ** 6
        return (response @ self._band_means).astype(np.float32)
