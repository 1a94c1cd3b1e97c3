"""Checking and loading the models that settings name. Light to import: heavy imports wait for `load`."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from asr.confidence.calibrator import load_calibrator
from asr.errors import ModelError
from asr.hmm.enhancement.check import check_enhancement
from asr.hmm.model import is_hmm_folder, read_header
from asr.recogniser import Recogniser
from asr.second_pass import MODEL_FILES
from asr.settings import Settings
from asr.whisper.checkpoint import Checkpoint, find_checkpoint

_RUNTIME_BYTES = 600 << 20


@dataclass(frozen=True)
class ModelInfo:
    fingerprint: str
    """Covers the content of every model and file that the settings name."""
    memory_bytes: int
    """What one worker may need."""
    languages: tuple[str, ...]

    def language_code(self, language: str) -> str:
        """The model's code for a language tag such as `EN` or `pt-BR`."""
        code = re.split("[-_]", language.strip().lower())[0]
        if code != "auto" and code not in self.languages:
            known = ", ".join(sorted(self.languages))
            raise ModelError(
                f"the model does not know the language {language!r}; use auto or one of: {known}"
            )
        return code


def prepare(settings: Settings) -> ModelInfo:
    """Download and check the models, so that a job with a wrong name fails before any worker starts."""
    info = _prepare_hmm(settings) if is_hmm_folder(settings.model) else _prepare_whisper(settings)
    info.language_code(settings.language)
    return info


def load(settings: Settings, threads: int, device: str, stages: Counter[str]) -> Recogniser:
    if is_hmm_folder(settings.model):
        from asr.hmm.recogniser import HmmRecogniser

        return HmmRecogniser(Path(settings.model), settings)
    from asr.whisper.recogniser import WhisperRecogniser

    return WhisperRecogniser(settings, threads, device, stages)


def _prepare_hmm(settings: Settings) -> ModelInfo:
    for name in ("second_model", "vocabulary", "calibration", "enhancement_model"):
        if getattr(settings, name):
            raise ModelError(f"{settings.model} is an HMM model, and {name} works with Whisper only")
    folder, hmm = Path(settings.model), settings.hmm
    language = read_header(folder).language
    check_enhancement(folder, hmm)
    named = [Path(name) for name in (hmm.lm, hmm.rescoring_lm, hmm.noise_model) if name]
    files = [*sorted(path for path in folder.iterdir() if path.is_file()), *named]
    fingerprint = _fingerprint([], files)
    return ModelInfo(
        fingerprint, _RUNTIME_BYTES + 10 * sum(path.stat().st_size for path in files), (language,)
    )


def _prepare_whisper(settings: Settings) -> ModelInfo:
    checkpoints = [find_checkpoint(name) for name in (settings.model, settings.second_model) if name]
    files = [Path(settings.calibration)] if settings.calibration else []
    if any(checkpoints[0].fingerprint not in load_calibrator(path).checkpoints for path in files):
        raise ModelError(f"{settings.calibration} was fitted for another model than {settings.model}")
    if settings.enhancement_model:
        files += [Path(settings.enhancement_model, name) for name in MODEL_FILES]
    if unknown := set(checkpoints[0].languages if settings.language == "auto" else ()) - set(
        checkpoints[-1].languages
    ):
        raise ModelError(
            f"{settings.second_model} lacks {len(unknown)} of {settings.model}'s languages: give --language"
        )
    return ModelInfo(
        _fingerprint([checkpoint.fingerprint for checkpoint in checkpoints], files),
        _RUNTIME_BYTES + sum(map(_working_bytes, checkpoints)),
        tuple(code for code in checkpoints[0].languages if code in checkpoints[-1].languages),
    )


def _working_bytes(checkpoint: Checkpoint) -> int:
    """The weights, and the keys and values of the windows in a batch."""
    window_bytes = 2 * 1536 * checkpoint.config["d_model"] * checkpoint.config["decoder_layers"]
    return 2 * checkpoint.parameter_count + 24 * window_bytes


def _fingerprint(parts: list[str], files: list[Path]) -> str:
    for path in files:
        try:
            with open(path, "rb") as file:
                parts = [*parts, hashlib.file_digest(file, "sha256").hexdigest()]
        except OSError as error:
            raise ModelError(f"{path} cannot be read: {error.strerror}") from error
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]
