"""What the registry calls. The calibrators beside it are from `python -m recipes frame-calibrators`."""

from functools import partial

from asr.frames import description
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint

ALGORITHM_VERSION = 1

describe = partial(description.describe, ParakeetCheckpoint, ALGORITHM_VERSION)
load = partial(description.load, ParakeetCheckpoint)
