"""Against SciPy's transform."""

import numpy as np
import pytest
from scipy.signal import ShortTimeFFT, get_window

from asr.features.stft import istft, stft


@pytest.mark.parametrize(("size", "hop"), [(400, 160), (1024, 256), (1024, 512)])
@pytest.mark.parametrize("length", [1, 2559, 2560])
def test_frames_are_centred_and_give_the_samples_back(size, hop, length):
    samples = np.random.default_rng(0).standard_normal(length, np.float32)
    spectra = stft(samples, size, hop)
    transform = ShortTimeFFT(get_window("hann", size), hop, 16000, phase_shift=None)
    expected = transform.stft(np.pad(samples, (0, size)), p0=0, p1=length // hop + 2).T
    np.testing.assert_allclose(spectra, expected, atol=1e-4)
    for tapers in (True, False):
        np.testing.assert_allclose(
            istft(spectra, hop, length, tapers=tapers), samples, atol=1e-5, strict=True
        )
