"""A whole architecture. Its config.json has a text for each language that it knows."""

import json
from pathlib import Path

from asr.recogniser.description import ModelInfo


def texts_of(name):
    return json.loads(Path(name, "config.json").read_text())["texts"]


def describe(name, settings, *, download):
    label = Path(name).name
    facts = {"label": label, "pinned": name, "checkpoint": label, "names_language": label != "straying"}
    return ModelInfo(label, 1 << 20, tuple(texts_of(name)), **facts)


def load(name, settings, threads, device, stages):
    from tests.pipeline.toy.recogniser import ToyRecogniser

    return ToyRecogniser(Path(name).name, texts_of(name))
