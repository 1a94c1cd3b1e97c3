"""Front ends by name. A model folder records the name and the sample rate."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from asr.errors import InputError
from asr.hmm.front_ends.linear_prediction import Lpcc, Plp, RastaPlp
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.zcpa import Zcpa
from asr.support.arrays import Float32

SAMPLE_RATES = (8000, 16000)


class FrontEnd(Protocol):
    name: ClassVar[str]

    @property
    def sample_rate(self) -> int: ...

    def statics(self, samples: NDArray[np.floating]) -> Float32:
        """One row of static features every 10 ms."""

    def warp(self, factor: float) -> Float32:
        """The matrix that takes a frame's statics to those of a vocal tract `factor` times as long."""


FRONT_ENDS: dict[str, Callable[[int], FrontEnd]] = {
    kind.name: kind for kind in (Mfcc, Lpcc, Plp, RastaPlp, Zcpa)
}


def make_front_end(name: str, sample_rate: int) -> FrontEnd:
    if name not in FRONT_ENDS:
        raise InputError(f"there is no front end {name!r}; choose from {', '.join(FRONT_ENDS)}")
    if sample_rate not in SAMPLE_RATES:
        raise InputError(f"front ends work at 8000 or 16000 Hz, not at {sample_rate}")
    return FRONT_ENDS[name](sample_rate)
