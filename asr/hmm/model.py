"""A trained recogniser, and the header of the folder that stores it. Light to import."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel, ValidationError

from asr.errors import ModelError

if TYPE_CHECKING:
    from asr.hmm.front_ends.registry import FrontEnd
    from asr.hmm.front_ends.transform import FeatureTransform
    from asr.language.lexicon import Lexicon
    from asr.language.ngram import NgramModel
    from asr.states.acoustic import AcousticModel

HEADER_FILE = "hmm.json"
FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class HmmModel:
    """A frame's scores are `acoustic.mixtures.score(transform.apply(front_end.statics(samples)))`."""

    front_end: "FrontEnd"
    transform: "FeatureTransform"
    acoustic: "AcousticModel"
    lexicon: "Lexicon"
    language_model: "NgramModel"
    language: str = "en"
    filtered: bool = False
    """Whether `transform` holds a channel filter, which the model of noise knows nothing of."""


class _Versioned(BaseModel):
    version: int


class Header(_Versioned):
    front_end: str
    sample_rate: int
    subtract_mean: bool
    language: str
    filtered: bool = False


def is_hmm_folder(path: str | Path) -> bool:
    return (Path(path) / HEADER_FILE).is_file()


def read_header(folder: Path) -> Header:
    path = folder / HEADER_FILE
    try:
        data = path.read_bytes()
        if (version := _Versioned.model_validate_json(data).version) > FORMAT_VERSION:
            raise ModelError(
                f"{folder} has model format {version}, and this release reads up to {FORMAT_VERSION}: "
                "upgrade rehear"
            )
        return Header.model_validate_json(data)
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}") from error
    except ValidationError as error:
        fault = error.errors()[0]
        raise ModelError(f"{path} is damaged: {' '.join([*map(str, fault['loc']), fault['msg']])}") from error
