"""What the registry calls."""

from collections import Counter
from functools import partial
from typing import TYPE_CHECKING

from asr.frames import description
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.recogniser.device import Device
from asr.settings import Settings

if TYPE_CHECKING:
    from asr.recogniser.interface import Recogniser

ALGORITHM_VERSION = 4

describe = partial(description.describe, GraniteCheckpoint, ALGORITHM_VERSION)


def load(
    name: str, settings: Settings, threads: int, device: Device | None, stages: Counter[str]
) -> "Recogniser":
    from asr.frames.granite.recogniser import GraniteRecogniser

    return GraniteRecogniser(
        GraniteCheckpoint.find(name, settings.language), settings, stages, device, threads
    )
