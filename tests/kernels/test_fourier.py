import numpy as np
import pytest

from vidwatch.kernels.fourier import real_spectrum, turns_for


@pytest.mark.parametrize("size", [4, 32, 4096])
def test_the_spectrum_is_numpys(size):
    series, spectrum = np.random.default_rng(0).normal(size=size), np.empty(size // 2 + 1, complex)
    real_spectrum(series, turns_for(size), spectrum)
    assert spectrum == pytest.approx(np.fft.rfft(series))
