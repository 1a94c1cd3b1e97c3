"""What a wav2vec2 or Parakeet model needs and ignores. Light to import, so that planning can ask."""

from asr.denoise import GAIN_LENDER
from asr.errors import ModelError
from asr.frames.networks.checkpoint import Checkpoint, find_checkpoint
from asr.language.names import UNDETERMINED, language_code
from asr.recogniser.description import ModelInfo
from asr.settings import Settings

ALGORITHM_VERSION = 1
_IGNORED = frozenset({"hmm", "engine", "thin_padding", "contrast"})


def describe(name: str, settings: Settings, *, download: bool) -> ModelInfo:
    checkpoint = find_checkpoint(name, settings.language, download=download)
    if "," in language_code(settings.language, checkpoint.languages):
        raise ModelError(f"{name} does not tell which language it hears: give --language one, not a list")
    if settings.enhancement in ("model", "model-feedback") and not settings.second_model:
        raise ModelError(f"{name} takes the enhancement network or network-feedback only")
    has_weights = checkpoint.has_weights
    former = checkpoint.with_adapters(checkpoint.weight_names.former) if has_weights else None
    return ModelInfo(
        fingerprint=checkpoint.content_fingerprint if has_weights else None,
        memory_bytes=checkpoint.memory_bytes,
        languages=languages_of(checkpoint),
        architecture=checkpoint.architecture,
        label=checkpoint.label,
        pinned=checkpoint.pinned,
        version=ALGORITHM_VERSION,
        ignored=_IGNORED,
        checkpoint=checkpoint.fingerprint if has_weights else None,
        former_checkpoint=former,
        former_fingerprints=(checkpoint.with_content(former),) if former else (),
        base_checkpoints=(GAIN_LENDER,),
    )


def languages_of(checkpoint: Checkpoint) -> tuple[str, ...]:
    """A model of several writes whichever is spoken, without naming it. That is `und`, which comes first."""
    known = checkpoint.languages
    is_open = len(known) > 1 and language_code(checkpoint.language, known) == "auto"
    return (UNDETERMINED, *known) if is_open else known
