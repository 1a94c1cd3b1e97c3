"""The linear map from an encoder's frame statistics to the built-in embedding. Light to import."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from asr.errors import ModelError
from asr.support.archive import read_archive, write_archive
from asr.support.arrays import Float32

SHIPPED = Path(__file__).parent / "projections"  # From `python -m recipes speaker-projections`.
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

    def suits(self, signature: Float32) -> bool:
        """Whether an encoder is `model`'s or was tuned from it. One of equal size may be unrelated."""
        if signature.shape != self.signature.shape:
            return False
        return bool(np.corrcoef(signature, self.signature)[0, 1] > _LEAST_KINSHIP)


def save_projection(projection: Projection, path: Path) -> None:
    write_archive(path, _KIND, vars(projection) | {"matrix": projection.matrix.astype(np.float16)})


def load_projection(path: Path) -> Projection:
    with read_archive(path, _KIND) as arrays:
        signature, matrix, offset = (
            arrays[name].astype(np.float32) for name in ("signature", "matrix", "offset")
        )
        if matrix.shape[1:] != offset.shape or not np.isfinite(matrix).all():
            raise ModelError(f"{path}: the {_KIND} is damaged")
        return Projection(str(arrays["model"]), signature, int(arrays["depth"]), matrix, offset)
