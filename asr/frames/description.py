"""What any frame model needs and ignores. Light to import, so that planning can ask."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

from asr.denoise import WHISPER_BASE
from asr.errors import ModelError
from asr.frames.checkpoint import Checkpoint
from asr.language.names import UNDETERMINED, language_code
from asr.recogniser.description import ModelInfo
from asr.recogniser.device import Device
from asr.settings import Settings

if TYPE_CHECKING:
    from asr.recogniser.interface import Recogniser

_IGNORED = frozenset({"hmm", "engine", "engine=torch", "thin_padding", "contrast"})
_BYTES_FOR_A_WEIGHT = 1.2  # a fifth more for what stays float
_WORKING_BYTES = 200 << 20  # for a window of 30 s


def describe(
    kind: type[Checkpoint], version: int, name: str, settings: Settings, *, download: bool
) -> ModelInfo:
    checkpoint = kind.find(name, settings.language, download=download)
    known, asked = checkpoint.languages, language_code(settings.language, checkpoint.languages)
    if settings.enhancement in ("model", "model-feedback") and not settings.second_model:
        raise ModelError(f"{name} takes the enhancement network or network-feedback only")
    info = ModelInfo(
        fingerprint=None,
        memory_bytes=round(_BYTES_FOR_A_WEIGHT * checkpoint.tensors.size) + _WORKING_BYTES,
        # A model of several writes whichever is spoken, without naming it. That is `und`, which comes first.
        languages=(UNDETERMINED, *known) if len(known) > 1 and asked == "auto" else known,
        names_language=False,
        needs_language=checkpoint.has_language_weights and len(known) > 1,
        label=checkpoint.label,
        pinned=checkpoint.pinned,
        version=version,
        ignored=_IGNORED,
        uses_gpu=settings.engine != "native",
        base_checkpoints=(WHISPER_BASE,),
    )
    if not checkpoint.has_weights:
        return info
    former = checkpoint.with_languages(checkpoint.weight_names.former)
    return replace(
        info,
        fingerprint=checkpoint.content_fingerprint,
        checkpoint=checkpoint.fingerprint,
        former_checkpoint=former,
        former_fingerprints=(checkpoint.with_content(former),),
    )


def load(
    kind: type[Checkpoint],
    name: str,
    settings: Settings,
    threads: int,
    device: Device | None,
    stages: Counter[str],
) -> "Recogniser":
    from asr.frames.recogniser import FrameRecogniser

    return FrameRecogniser(kind.find(name, settings.language), settings, stages, device, threads)
