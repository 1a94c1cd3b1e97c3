"""Cached rows of error counts, and their comparison with a baseline."""

import hashlib
from collections.abc import Callable

import numpy as np

from asr.hmm.description import ALGORITHM_VERSION
from asr.scoring import paired_bootstrap
from asr.support.cache import cached_folder


def cached_errors(benchmark: str, key: str, count: Callable[[], list[int]]) -> np.ndarray:
    """The errors of each item under the system that `key` describes in full."""
    digest = hashlib.sha256(f"{ALGORITHM_VERSION} {key}".encode()).hexdigest()[:16]
    folder = cached_folder(
        f"benchmarks/{benchmark}/rows/{digest}", lambda draft: np.save(draft / "errors", count())
    )
    return np.load(folder / "errors.npy")


def errors_removed(errors: np.ndarray, baseline: np.ndarray) -> str:
    """The share of the baseline's errors, with its 95% interval over the items."""
    change = paired_bootstrap(baseline, errors, baseline)
    return f"{100 * change.estimate:.0f} ({100 * change.low:.0f} to {100 * change.high:.0f})"
