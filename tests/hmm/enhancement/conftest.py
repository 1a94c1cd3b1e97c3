import numpy as np
import pytest

from asr.hmm.enhancement.prior import Dynamics, SpeechPrior


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def random_prior(rng):
    """Makes a stable SLDM whose features stay near `level`."""

    def make(components, level, selection=None):
        size = len(level)
        transitions = 0.6 * np.eye(size) + 0.05 * rng.normal(size=(components, size, size))
        offsets = level - transitions @ level + 0.5 * rng.normal(size=(components, size))
        roots = 0.3 * rng.normal(size=(components, size, size))
        dynamics = Dynamics(transitions, offsets, roots @ roots.mT + 0.3 * np.eye(size))
        selection = np.eye(size) if selection is None else selection
        weights = rng.dirichlet(np.full(components, 5))
        return SpeechPrior(selection, weights, dynamics, level, 2 * np.eye(size))

    return make
