"""Training the second pass's models from a manifest of clean speech."""

import logging
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from asr.denoise import PHONE_STATES_FILE
from asr.denoise.onnx_model import MODELS
from asr.errors import InputError
from asr.lattice.consensus import Slot
from asr.pipeline.registry import load
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import recognise
from asr.second_pass.phone_states import save_phone_states
from asr.settings import Settings
from asr.training.gain.phone_states import fit_phone_states
from asr.training.gain.recipe import GainRecipe
from jobs.training.reading import audible, read_rows, read_sentence
from jobs.training.transcripts import Example, read_examples, readable, summarise

logger = logging.getLogger(__name__)

_SHORTEST_S = 0.25
_FIRST_PASS_BEAM = 3


def train_phone_states(manifest: str, out: Path) -> int:
    """Write the phone states into `out`, and return how many rows could not be read."""
    examples, faults = read_examples(manifest)
    out.mkdir(parents=True, exist_ok=True)
    save_phone_states(fit_phone_states(_sentences(examples, faults)), out / PHONE_STATES_FILE)
    return len(faults)


def train_gain(manifest: str, out: Path, recipe: GainRecipe) -> int:
    """Write both networks into `out`, and return how many rows could not be read."""
    require_training_extra()
    from asr.training.gain.stages import train_networks

    rows = read_rows(manifest)
    examples = [Example(f"{manifest}, line {row.line}", row.uri, (), row.language) for row in rows]
    if not examples:
        raise InputError(f"{manifest}: there is nothing to train on")
    out.mkdir(parents=True, exist_ok=True)
    if not (out / PHONE_STATES_FILE).exists():
        shutil.copyfile(MODELS / PHONE_STATES_FILE, out / PHONE_STATES_FILE)
    decode = first_pass(recipe.first_pass_model)
    faults: list[str] = []
    train_networks((samples for samples, _ in _sentences(examples, faults)), out, recipe, decode)
    return len(faults)


def require_training_extra() -> None:
    if not (find_spec("torch") and find_spec("onnx")):
        raise InputError("training the networks needs PyTorch and ONNX: install Rehear's `train` extra")


def first_pass(model: str) -> Callable[[Sequence[Excerpt]], list[list[Slot]]]:
    """A quick one, for networks to learn from its errors."""
    recogniser = load(model, Settings(), 1, "cpu", Counter())
    return lambda excerpts: [list(each.slots) for each in recognise(recogniser, excerpts, _FIRST_PASS_BEAM)]


def _sentences(examples: Iterable[Example], faults: list[str]) -> Iterator[tuple[np.ndarray, Sequence[str]]]:
    yield from readable(examples, lambda uri: audible(uri, read_sentence(uri), _SHORTEST_S), faults)
    if faults:
        logger.warning("left out:\n%s", summarise(faults))
