"""A worker's proof that it can transcribe, which tells a fault of its machine from one of a recording."""

from io import BytesIO
from pathlib import Path
from typing import Any

from asr.records import Recording
from cluster.actor import WorkerFault

CLIP = Path(__file__).with_name("self_test.flac")
"""The first words of examples/audio/library.flac, which a synthetic voice speaks."""


def self_test(transcriber: Any) -> None:
    """Raises `WorkerFault` unless `CLIP` gets a transcript. Any will do, as a model may not know English."""
    try:
        ((_, result),) = transcriber.transcribe([Recording(CLIP.name, lambda: BytesIO(CLIP.read_bytes()))])
    except Exception as error:
        result = error
    if isinstance(result, Exception):
        raise WorkerFault(f"it cannot transcribe its test clip: {type(result).__name__}: {result}")
