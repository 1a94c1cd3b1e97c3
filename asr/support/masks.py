"""Where a mask is true."""

import numpy as np
from numpy.typing import NDArray

from asr.support.arrays import Mask


def true_runs(mask: Mask) -> NDArray[np.intp]:
    """The start and end of each run of true values, as (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
