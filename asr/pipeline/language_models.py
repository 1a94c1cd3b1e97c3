"""Checks `--lm` before any worker starts. Light to import."""

from pathlib import Path

from asr.errors import ModelError
from asr.settings import Settings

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


def with_hmm_lm(settings: Settings) -> Settings:
    """An HMM knows `lm` as a key of its own table."""
    if not settings.lm:
        return settings
    if settings.hmm.lm not in (None, settings.lm):
        raise ModelError("lm and hmm.lm name two language models: give one of them")
    return settings.model_copy(update={"hmm": settings.hmm.model_copy(update={"lm": settings.lm})})
