"""The linear map from an encoder's frame statistics to the built-in embedding. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asr.errors import ModelError
from asr.support.archive import read_archive, write_archive
from asr.support.arrays import Float32

# From `python -m recipes speaker-projection`.
FOR_BASE, FOR_GRANITE = (
    Path(__file__).parent / "projections" / f"{name}.npz" for name in ("whisper-base", "granite")
)
VOICE_AXES, CHANNEL_AXES = 48, 8
_KIND = "speaker projection"
_LEAST_KINSHIP = 0.95


@dataclass(frozen=True, eq=False)
class Projection:
    """Speakers differ along the columns of `matrix`, and a second of one voice varies by about 1 in each."""

    model: str
    signature: Float32
    """Some weights of `model`'s encoder, which fine-tuning hardly moves."""
    depth: int
    """How many of the encoder's layers it reads."""
    matrix: Float32  # (features, dimensions)
    offset: Float32  # (dimensions,)
    traits: tuple[Float32, ...] = ()
    """Another matrix and offset: `VOICE_AXES` that a room or line hardly moves, then `CHANNEL_AXES` that
    it moves most. Release 0.2 fitted none."""
    overlap: tuple[Float32, ...] = ()
    """A third pair, then the layers of `overlap_chances`, which read its frames. Only shipped ones."""
    pace: int = 1
    """How many times 20 ms a row of states stands for. Only at 1 are Whisper's those of its recogniser."""

    def suits(self, signature: Float32) -> bool:
        """Whether an encoder is `model`'s or was tuned from it. One of equal size may be unrelated."""
        if signature.shape != self.signature.shape:
            return False
        return bool(np.corrcoef(signature, self.signature)[0, 1] > _LEAST_KINSHIP)


def save_projection(projection: Projection, path: Path) -> None:
    fields = dict(vars(projection))
    for name in ("traits", "overlap"):
        fields |= {f"{name}_{place}": part for place, part in enumerate(fields.pop(name))}
    matrices = {name: each.astype(np.float16) for name, each in fields.items() if np.ndim(each) == 2}
    write_archive(path, _KIND, fields | matrices)


def load_projection(path: Path) -> Projection:
    with read_archive(path, _KIND) as arrays:
        signature, matrix, offset = (
            arrays[name].astype(np.float32) for name in ("signature", "matrix", "offset")
        )
        traits, overlap = _numbered(arrays, "traits"), _numbered(arrays, "overlap")
        width = VOICE_AXES + CHANNEL_AXES
        if (
            matrix.shape[1:] != offset.shape
            or [each.shape for each in traits] not in ([], [(len(matrix), width), (width,)])
            or not all(np.isfinite(each).all() for each in (matrix, *traits, *overlap))
        ):
            raise ModelError(f"{path}: the {_KIND} is damaged")
        depth, pace = int(arrays["depth"]), int(arrays.get("pace", 1))
        return Projection(str(arrays["model"]), signature, depth, matrix, offset, traits, overlap, pace)


def _numbered(arrays: Mapping[str, Any], name: str) -> tuple[Float32, ...]:
    count = sum(key.startswith(f"{name}_") for key in arrays)
    return tuple(arrays[f"{name}_{place}"].astype(np.float32) for place in range(count))
