"""A worker's proof that it can transcribe, which tells a fault of its machine from one of a recording."""

from io import BytesIO
from pathlib import Path

from asr.errors import UnavailableModel
from asr.language.names import named_languages
from asr.pipeline.check import EXAMPLES
from asr.pipeline.interface import AudioChoice, Processor
from asr.records import Recording
from asr.settings import Settings
from cluster.actor import WorkerFault

CLIP = Path(__file__).with_name("self_test.flac")
"""The first words of examples/audio/library.flac, which a synthetic voice speaks."""
_DEFAULTS = Settings()


def self_test(transcriber: Processor, settings: AudioChoice = _DEFAULTS) -> None:
    """Raises `WorkerFault` unless it writes words. Any will do, as a model may not know English.

    A model with few words may find none in `CLIP`, so it then gets the longer examples, which have digits.
    """
    if not isinstance(settings, Settings):  # A spotter writes only its keywords, and the clip has none.
        _text(transcriber, CLIP, None)
        return
    named = named_languages(settings.language)
    one_of_a_list = named[0] if len(named) > 1 else None  # MMS must be told which.
    letters: set[str] = set()
    for clip in (CLIP, *sorted(EXAMPLES.glob("audio/*"))):
        try:
            letters.update(filter(str.isalnum, _text(transcriber, clip, one_of_a_list).casefold()))
        except UnavailableModel:  # The job's recordings may not need it.
            return
        if len(letters) > 1:  # Broken weights often repeat one.
            return
    raise WorkerFault("its model writes nothing for half a minute of clear speech: check the weights")


def _text(transcriber: Processor, clip: Path, language: str | None) -> str:
    try:
        recording = Recording(clip.name, lambda: BytesIO(clip.read_bytes()), language)
        ((_, result),) = transcriber.transcribe([recording])
    except Exception as error:
        result = error
    if isinstance(result, UnavailableModel):
        raise result
    if isinstance(result, Exception):
        raise WorkerFault(f"it cannot transcribe its test clip: {type(result).__name__}: {result}")
    return result.text
