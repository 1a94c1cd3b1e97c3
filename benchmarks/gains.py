"""How close each of the second pass's gains brings noisy mel powers to the clean ones.

python -m benchmarks.gains [--models FOLDER] [--snr-db 5] [--speakers N] [--time]
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from asr.denoise.onnx_model import MODELS
from asr.features.mel import FRAME_S, mel_power
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.hypothesis_graph import Hypothesis
from asr.support.arrays import Float32
from benchmarks.corpus import DATA, NOISES, read, utterances_by_speaker

_FLOOR = 1e-3  # of the mean power of speech


def distortion_db(power: Float32, clean: Float32) -> float:
    """The root mean square difference of the two in decibels, down to 30 dB below the mean of speech."""
    floor = _FLOOR * clean.mean()
    return float(np.sqrt(np.mean((10 * np.log10((power + floor) / (clean + floor))) ** 2)))


def _methods(enhancer: Enhancer, power: Float32, text: str) -> dict[str, Callable[[], Float32]]:
    analysis = enhancer.analyse(power)
    transcript: list[Hypothesis] = [(1.0, [(word, 0.0, len(power) * FRAME_S) for word in text.split()])]
    return {
        "none": lambda: np.ones_like(power),
        "model-based, phone loop": lambda: enhancer.model_based(power).gain,
        "model-based, true transcript": lambda: enhancer.model_based(power, transcript).gain,
        "gain network": lambda: enhancer.analyse(power).gain,
        "refiner, phone loop": lambda: enhancer.refine(power, analysis, []).gain,
        "refiner, true transcript": lambda: enhancer.refine(power, analysis, transcript).gain,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=MODELS)
    parser.add_argument("--snr-db", type=float, default=5.0)
    parser.add_argument("--speakers", type=int, help="use only the first so many")
    parser.add_argument("--time", action="store_true", help="also print the median cost of 30 s of audio")
    arguments = parser.parse_args()
    enhancer, rng = Enhancer(arguments.models), np.random.default_rng(0)
    spoken = [
        (read(first.path), first.text) for first, *_ in utterances_by_speaker("librispeech-dev").values()
    ][: arguments.speakers]
    table: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    costs_ms = defaultdict(list)
    for name in NOISES:
        recording = read(DATA / "noise" / f"{name}.flac")
        for speech, text in spoken:
            noise = np.resize(np.roll(recording, rng.integers(len(recording))), len(speech))
            noise *= speech.std() / noise.std() / 10 ** (arguments.snr_db / 20)
            clean, power = mel_power(speech), mel_power(speech + noise)
            for method, gain_of in _methods(enhancer, power, text).items():
                start = time.process_time()
                gain = gain_of()
                costs_ms[method].append(1000 * (time.process_time() - start) * 30 / (len(power) * FRAME_S))
                table[method][name].append(distortion_db(gain * power, clean))
            table["(probability of babble)"][name].append(enhancer.analyse(power).babble)
    print(f"{'distortion, dB':30}", *(f"{name:>10}" for name in NOISES))
    for method, row in table.items():
        cost = f"{np.median(costs_ms[method]):6.0f} ms" if arguments.time and method in costs_ms else ""
        print(f"{method:30}", *(f"{np.mean(row[name]):10.2f}" for name in NOISES), cost)


if __name__ == "__main__":
    main()
