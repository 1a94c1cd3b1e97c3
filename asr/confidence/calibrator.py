"""A small network from a word's features to its confidence, and the JSON file that stores it."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError, model_validator

from asr.errors import ModelError
from asr.support.arrays import Float64

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "calibrators"
_SUREST = 0.999  # references themselves are wrong more often than this


class _Versioned(BaseModel):
    version: int


class Calibrator(_Versioned, allow_inf_nan=False):
    """Features are held to the range seen in fitting, which is then mapped to -1..1."""

    checkpoints: list[str]
    """The fingerprints of the models that it was fitted for."""
    engine: str
    languages: list[str]
    words: int
    lows: list[float]
    highs: list[float]
    hidden: list[list[float]]
    """(features + 1, units), the biases last."""
    output: list[float]
    """For the features themselves, the units, and a bias."""

    @model_validator(mode="after")
    def _check_shapes(self) -> "Calibrator":
        features, units = len(self.lows), {len(row) for row in self.hidden}
        if (len(self.highs), len(self.hidden), units) != (
            features,
            features + 1,
            {len(self.output) - features - 1},
        ):
            raise ValueError("its tables do not fit together")
        return self

    def confidences(self, features: Float64) -> Float64:
        logits, _ = forward(
            scaled(features, self.lows, self.highs), np.array(self.hidden), np.array(self.output)
        )
        return np.clip(0.5 + 0.5 * np.tanh(logits / 2), 1 - _SUREST, _SUREST)


def scaled(features: Float64, lows: Any, highs: Any) -> Float64:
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


class Calibrators:
    """Chooses for each language the user's calibrator, else the model's own, else the general one."""

    def __init__(self, checkpoint: str, engine: str, users_file: str | None) -> None:
        paths = [*([Path(users_file)] if users_file else []), *sorted(SHIPPED.glob("whisper-*.json"))]
        known = [load_calibrator(path) for path in paths]
        self._fitted = [each for each in known if checkpoint in each.checkpoints and each.engine == engine]
        self._general = load_calibrator(SHIPPED / "general.json")

    def for_language(self, language: str) -> Calibrator:
        return next((each for each in self._fitted if language in each.languages), self._general)

    def warnings(self, language: str) -> tuple[str, ...]:
        if self.for_language(language) is not self._general:
            return ()
        return (
            "confidences come from the general calibrator: "
            f"none was fitted for this model, engine and language ({language})",
        )
