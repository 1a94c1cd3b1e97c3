"""What the stand-in recogniser says of its model: any name is a model of its own."""

from asr.pipeline.registry import ModelInfo


def prepare(settings, download=True):
    return ModelInfo(settings.model, 300 << 20, ("en", "de", "fr", "es", "pt"))
