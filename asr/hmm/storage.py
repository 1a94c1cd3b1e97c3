"""Reading and writing a model folder: JSON, text and NumPy arrays, and never a pickle."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from asr.errors import InputError, ModelError
from asr.hmm.front_ends.registry import make_front_end
from asr.hmm.front_ends.transform import FeatureTransform
from asr.hmm.model import FORMAT_VERSION, HEADER_FILE, Header, HmmModel, read_header
from asr.language.lexicon import read_lexicon, units_of, write_lexicon
from asr.language.ngram import NgramModel
from asr.states.acoustic import AcousticModel

_ACOUSTIC_FILE = "acoustic.npz"
_LANGUAGE_FILE = "language.npz"
_LEXICON_FILE = "lexicon.txt"


def save_model(model: HmmModel, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    arrays = {"transform": model.transform.matrix, **model.acoustic.to_arrays()}
    np.savez_compressed(folder / _ACOUSTIC_FILE, allow_pickle=False, **arrays)
    np.savez(folder / _LANGUAGE_FILE, allow_pickle=False, **model.language_model.to_arrays())
    write_lexicon(model.lexicon, folder / _LEXICON_FILE)
    header = Header(
        version=FORMAT_VERSION,
        front_end=model.front_end.name,
        sample_rate=model.front_end.sample_rate,
        subtract_mean=model.transform.subtract_mean,
        language=model.language,
        filtered=model.filtered,
    )
    (folder / HEADER_FILE).write_text(header.model_dump_json(indent=2) + "\n")


def load_model(folder: Path) -> HmmModel:
    header = read_header(folder)
    try:
        with np.load(folder / _ACOUSTIC_FILE) as acoustic, np.load(folder / _LANGUAGE_FILE) as language:
            model = HmmModel(
                front_end=make_front_end(header.front_end, header.sample_rate),
                transform=FeatureTransform(acoustic["transform"], header.subtract_mean),
                acoustic=AcousticModel.from_arrays(acoustic),
                lexicon=read_lexicon(folder / _LEXICON_FILE),
                language_model=NgramModel.from_arrays(language),
                language=header.language,
                filtered=header.filtered,
            )
    except (OSError, EOFError, KeyError, ValueError, BadZipFile, InputError) as error:
        raise ModelError(f"the model in {folder} cannot be read: {error}") from error
    if strangers := set(units_of(model.lexicon)) - set(model.acoustic.tying.phones):
        raise ModelError(f"{folder / _LEXICON_FILE}: the model has no unit {', '.join(sorted(strangers))}")
    return model
