"""Which recogniser a run tunes, and for which languages."""

from collections import Counter
from importlib.util import find_spec
from typing import Any, NamedTuple

from asr.errors import InputError
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.pipeline.route_table import GRANITE, STAND_IN_KEY, RouteTable, StandIn, is_routed, stand_in
from asr.recogniser.description import ModelInfo
from asr.settings import AUTO, Settings
from asr.training.finetune.merging import Tunable
from asr.transcriber import prepare
from asr.whisper.checkpoint import find_checkpoint, model_type
from jobs.training.finetune_data import Data

_FINDERS: dict[str, Any] = {
    "whisper": find_checkpoint,
    "granite_speech5_ctc": GraniteCheckpoint.find,
    "parakeet_ctc": ParakeetCheckpoint.find,
    "parakeet_tdt": ParakeetCheckpoint.find,
}
_LEAST_SHARE = 0.1  # of the main language's speech; a language with less keeps the default's recogniser


class Choice(NamedTuple):
    checkpoint: Tunable
    languages: list[str]
    """Those of the speech that it learns from, the most spoken first."""
    config: dict[str, Any]
    """What the new folder's config.json gains."""


def starting_model(model: str) -> tuple[str, ModelInfo]:
    """The `--model` of the job that is to be improved. The default's Granite stands for the default."""
    if not find_spec("torch"):
        raise InputError("fine-tuning needs PyTorch: install Rehear's `train` extra")
    kind = AUTO if model == AUTO else model_type(model)
    if kind not in (AUTO, *_FINDERS):
        raise InputError(f"{model} is a {kind} model: only Granite, Parakeet and Whisper can be fine-tuned")
    if kind.startswith("parakeet") and not find_spec("transformers"):
        raise InputError("fine-tuning Parakeet needs transformers: install Rehear's `train` extra")
    info = prepare(Settings(model=model))
    return starting_model(AUTO) if info.checkpoint == GRANITE.checkpoint else (model, info)


def choose(model: str, data: Data) -> Choice:
    """Of routes, the first recogniser of the most spoken language. Its new folder stands in for it."""
    spoken = Counter[str]()
    for clip in (clip for clips in data.recordings for clip in clips):
        spoken[clip.language] += clip.length
    languages, config, name = [code for code, _ in spoken.most_common()], {}, model
    if is_routed(model):
        table = RouteTable.of(Settings(model=model))
        name, least = table.route(languages[0])[0], _LEAST_SHARE * spoken[languages[0]]
        languages = [code for code in languages if table.route(code)[0] == name and spoken[code] >= least]
        earlier = stand_in(name) or StandIn(name, [])
        config[STAND_IN_KEY] = StandIn(earlier.replaces, sorted({*earlier.languages, *languages}))._asdict()
    return Choice(_FINDERS[model_type(name)](name), languages, config)
