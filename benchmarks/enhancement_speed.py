"""What enhancement costs on one core, in CPU time and as a multiple of plain MFCC extraction.

python -m benchmarks.enhancement_speed
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from asr.hmm.enhancement.noise import Noise
from asr.hmm.enhancement.prior import train_priors
from asr.hmm.enhancement.switching import SwitchingFilter
from asr.hmm.enhancement.wiener import wiener_filter
from asr.hmm.front_ends.mfcc import Mfcc
from benchmarks.digit_strings import RATE, TEST_SPEAKERS, noisy_strings

_PUBLISHED_RATIO = 523
_SECONDS = 30
_REPEATS = 5


def _cpu_seconds(work: Callable[[], object]) -> float:
    """The least of a few runs, which leaves out compilation."""
    times = []
    for _ in range(_REPEATS):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def main() -> None:
    mfcc, strings = Mfcc(RATE), noisy_strings(TEST_SPEAKERS[0])
    *_, prior = train_priors(
        [mfcc.statics(string.clean) for string in strings], np.eye(mfcc.cepstra), 16, memory=True
    )
    samples = np.concatenate([string.clean + string.noise for string in strings])[: _SECONDS * RATE]
    cepstra, power, pauses = (
        mfcc.statics(samples),
        mfcc.power_spectrum(samples),
        mfcc.statics(strings[0].noise),
    )
    noise = Noise(pauses.mean(axis=0), pauses.var(axis=0))
    stages: dict[str, Callable[[], object]] = {
        "MFCC": partial(mfcc.statics, samples),
        "Wiener": partial(wiener_filter, power, power[:20], mfcc.filters),
    }
    for method in ("snr", "ekf", "iekf"):
        stages[f"SLDM-16, {method}"] = partial(
            SwitchingFilter(prior, mfcc.dct, method).estimate, cepstra, noise
        )
    seconds = {name: _cpu_seconds(work) for name, work in stages.items()}
    for name, cost in seconds.items():
        print(f"{name:14} {_SECONDS / cost:7.0f} times real time {cost / seconds['MFCC']:6.1f} times MFCC")
    print(f"Windmann's SLDM-16 (snr) took {_PUBLISHED_RATIO} times MFCC")


if __name__ == "__main__":
    main()
