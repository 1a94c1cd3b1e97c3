"""What a Whisper model needs and ignores. Light to import, so that planning can ask."""

from dataclasses import replace

from asr.recogniser.description import ModelInfo
from asr.settings import Settings
from asr.support.hub import is_folder
from asr.whisper.checkpoint import find_checkpoint, full_name

ALGORITHM_VERSION = 3


def describe(name: str, settings: Settings, *, download: bool) -> ModelInfo:
    checkpoint = find_checkpoint(name, with_weights=download)
    config = checkpoint.config
    label, pinned = "whisper", name
    if not is_folder(name):
        label = full_name(name).partition("@")[0]
        pinned = f"{label}@{checkpoint.folder.name}"
    batch_bytes = 24 * 2 * 1536 * config["d_model"] * config["decoder_layers"]  # the windows' keys and values
    info = ModelInfo(
        fingerprint=None,
        memory_bytes=2 * checkpoint.tensors.size + batch_bytes,
        languages=checkpoint.languages,
        label=label,
        pinned=pinned,
        version=ALGORITHM_VERSION,
        ignored=frozenset(
            {"hmm", *(["thin_padding", "contrast", "adapter"] if settings.engine == "ctranslate2" else [])}
        ),
        uses_gpu=settings.engine != "native",
    )
    if not checkpoint.weight_files:
        return info
    return replace(
        info,
        fingerprint=checkpoint.content_fingerprint,
        checkpoint=checkpoint.fingerprint,
        former_checkpoint=checkpoint.weight_names.former,
        former_fingerprints=(checkpoint.with_content(checkpoint.weight_names.former),),
        base_checkpoints=checkpoint.base_checkpoints,
    )
