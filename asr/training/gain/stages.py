"""The stages of training the two networks, in order."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from asr.denoise import GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE
from asr.denoise.onnx_model import OnnxModel
from asr.denoise.spectrum import BINS
from asr.errors import ModelError
from asr.second_pass.feedback import REFINER_MAPS, StateFeedback
from asr.second_pass.phone_states import load_phone_states
from asr.training.gain.export import export
from asr.training.gain.first_pass import Decode, decode_mixtures
from asr.training.gain.frozen_encoder import FrozenEncoder
from asr.training.gain.gain import train_gain_network
from asr.training.gain.material import prepare_material
from asr.training.gain.optimiser import without_subnormals
from asr.training.gain.recipe import GainRecipe
from asr.training.gain.refiner import refiner_examples, train_refiner
from asr.whisper.checkpoint import Checkpoint, find_checkpoint

logger = logging.getLogger(__name__)

# From the fourth layer on, a few arbitrary frames take huge values, and their gradients drown the rest.
_ENCODER_LAYERS = 3


@without_subnormals()
def train_networks(
    recordings: Iterable[np.ndarray], folder: Path, recipe: GainRecipe, decode: Decode
) -> None:
    """Write both networks into `folder`, which holds the phone states. Recordings are clean, at 16 kHz."""
    feedback = StateFeedback(load_phone_states(folder / PHONE_STATES_FILE))
    encoder = FrozenEncoder(_checkpoint(recipe.tuning_model), _ENCODER_LAYERS)
    _checkpoint(recipe.first_pass_model)
    material = prepare_material(recordings, recipe.noise_clips)

    export(train_gain_network(material, encoder, recipe), folder / GAIN_FILE)

    logger.info("decoding %d noisy utterances", recipe.first_pass_utterances)
    decoded = decode_mixtures(material, decode, recipe.first_pass_utterances)
    examples = refiner_examples(decoded, OnnxModel(folder / GAIN_FILE), feedback)
    export(train_refiner(examples, encoder, recipe), folder / REFINER_FILE, maps=REFINER_MAPS)


def _checkpoint(name: str) -> Checkpoint:
    checkpoint = find_checkpoint(name)
    if (bins := checkpoint.config["num_mel_bins"]) != BINS:
        raise ModelError(f"{name}: reads {bins} mel bins, but the networks work on {BINS}")
    return checkpoint
