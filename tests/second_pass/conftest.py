import pytest

from asr.second_pass.enhancer import Enhancer


@pytest.fixture(scope="session")
def enhancer():
    return Enhancer()
