"""What the stand-in recogniser says of its model: any name is a model of its own."""

from asr.pipeline.speaker_models import speaker_recipe
from asr.recogniser.description import ModelInfo


def prepare(settings, download=True):
    return ModelInfo(
        settings.model,
        300 << 20,
        ("en", "de", "fr", "es", "pt"),
        label=settings.model,
        pinned=settings.model,
        version=2,
        uses_gpu=True,
        stages={"speakers": speaker_recipe(settings)} if settings.speaker_count else {},
    )
