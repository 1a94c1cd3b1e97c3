"""Checks `--lm` before any worker starts. Light to import."""

from pathlib import Path

from asr.errors import ModelError

_BYTES_FOR_A_BYTE, _UNZIPPED_RATIO = 8, 4


def check_language_model(path: Path) -> int:
    """The memory that it takes to read it. Raises `InputError` for what is no ARPA model.

    A large file would hold the driver up, so the first worker checks all but its opening.
    """
    from asr.language.arpa import check_opening, read_arpa

    if not path.is_file():
        raise ModelError(f"{path}: no such file. --lm takes an ARPA file, as `rehear train lm` writes")
    if check_opening(path):
        read_arpa(path)
    return _BYTES_FOR_A_BYTE * path.stat().st_size * (_UNZIPPED_RATIO if path.suffix == ".gz" else 1)
