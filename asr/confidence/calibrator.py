"""A small network from a word's features to its confidence, and the JSON file that stores it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError, model_validator

from asr.errors import ModelError
from asr.settings import Settings
from asr.support.arrays import Float64

FORMAT_VERSION = 2
_SUREST = 0.999  # references themselves are wrong more often than this
_SHARED = ("log_rival_mass", "log_surprisal", "log_highest_entropy", "attention_sharpness", "posterior")
# Format 1 knew its features by their positions.
_FORMAT_1_FEATURES = (
    *_SHARED,
    *("runner_up_posterior", "no_word_posterior", "mean_entropy", "least_token_log_probability"),
    *("log_worst_view_surprisal", "log_best_view_surprisal", "log_letters", "log_tokens", "log_duration"),
    *("log_duration_per_letter", "is_capitalised", "has_non_letters", "is_punctuated", "log_uses_in_window"),
    *("missing_neighbour_posterior", "is_at_edge", "snr_db", "window_snr_db", "babble", "had_second_pass"),
    *("first_pass_posterior", "state_fit"),
    *(f"{place}_{name}" for place in ("previous", "next", "nearby", "window") for name in _SHARED),
)


class _Versioned(BaseModel):
    version: int


class Calibrator(_Versioned, allow_inf_nan=False):
    """Features are held to the range seen in fitting, which is then mapped to -1..1."""

    checkpoints: list[str]
    """The fingerprints of the models that it was fitted for."""
    engine: str
    languages: list[str]
    words: int
    features: tuple[str, ...] = _FORMAT_1_FEATURES
    lows: list[float]
    highs: list[float]
    hidden: list[list[float]]
    """(features + 1, units), the biases last."""
    output: list[float]
    """For the features themselves, the units, and a bias."""
    omissions: dict[str, float] = {}
    """The words that are missed for each unit of a window's `omission_features`. Format 1 has none."""

    @model_validator(mode="after")
    def _check_shapes(self) -> "Calibrator":
        sizes = {len(self.features), len(self.lows), len(self.highs), len(self.hidden) - 1}
        if len(sizes) > 1 or {len(row) for row in self.hidden} != {len(self.output) - len(self.hidden)}:
            raise ValueError("its tables do not fit together")
        return self

    def confidences(self, features: Mapping[str, Float64]) -> Float64:
        inputs = scaled(np.column_stack([features[name] for name in self.features]), self.lows, self.highs)
        logits, _ = forward(inputs, np.array(self.hidden), np.array(self.output))
        return np.clip(0.5 + 0.5 * np.tanh(logits / 2), 1 - _SUREST, _SUREST)


def scaled(features: Float64, lows: Any, highs: Any) -> Float64:
    """An unknown feature takes the middle of its range."""
    features = np.where(np.isnan(features), np.add(lows, highs) / 2, features)
    return 2 * (np.clip(features, lows, highs) - lows) / np.maximum(np.subtract(highs, lows), 1e-6) - 1


def forward(inputs: Float64, hidden: Float64, output: Float64) -> Any:
    """The logits, and all that the output layer read."""
    read = np.column_stack([inputs, np.tanh(inputs @ hidden[:-1] + hidden[-1]), np.ones(len(inputs))])
    return read @ output, read


def load_calibrator(path: Path) -> Calibrator:
    try:
        data = path.read_bytes()
        if (version := _Versioned.model_validate_json(data).version) > FORMAT_VERSION:
            raise ModelError(
                f"{path} has calibrator format {version}, newer than {FORMAT_VERSION}: upgrade rehear"
            )
        return Calibrator.model_validate_json(data)
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}") from error
    except ValidationError as error:
        fault = error.errors()[0]
        cause = " ".join([*map(str, fault["loc"]), fault["msg"]])
        raise ModelError(f"{path} is not a file from `rehear train calibration`: {cause}") from error


def calibrator_files(settings: Settings) -> list[Path]:
    """The user's own: the one named, and the one in the model's folder."""
    beside = Path(settings.model).expanduser() / "calibrator.json"
    return [*([Path(settings.calibration)] if settings.calibration else []), *([beside] * beside.is_file())]
