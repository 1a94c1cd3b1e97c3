import pytest

from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.tokens import Tokens


@pytest.fixture(scope="session")
def tiny():
    return find_checkpoint("openai/whisper-tiny")


@pytest.fixture(scope="session")
def tokens(tiny):
    return Tokens(tiny)
