"""What the registry calls."""

from functools import partial

from asr.frames import description
from asr.frames.granite.checkpoint import GraniteCheckpoint

ALGORITHM_VERSION = 1

describe = partial(description.describe, GraniteCheckpoint, ALGORITHM_VERSION)
load = partial(description.load, GraniteCheckpoint)
