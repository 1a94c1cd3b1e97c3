"""What an HMM model needs and ignores. Light to import, so that planning can ask."""

from pathlib import Path

from asr.errors import ModelError
from asr.hmm.enhancement.check import check_enhancement
from asr.hmm.model import read_header
from asr.recogniser.description import ModelInfo
from asr.settings import Settings
from asr.settings.hmm import HmmSettings, SearchSettings
from asr.support.fingerprints import fingerprint_of

ALGORITHM_VERSION = 3
ENGINE = "hmm"
_FILES = ("acoustic.npz", "enhancement.npz", "hmm.json", "language.npz", "lexicon.txt")
_FILTER_SETTINGS = {"prior", "components", "dynamic_features", "smoothing", "cmhmm", "feedback"}


def describe(name: str, settings: Settings, *, download: bool) -> ModelInfo:
    for key in ("second_model", "vocabulary", "enhancement_model"):
        if getattr(settings, key):
            raise ModelError(f"{name} is an HMM model, which takes no {key}")
    folder = Path(name)
    hmm = check_enhancement(folder, settings.hmm)
    if hmm.rescoring_lm:
        from asr.language.arpa import check_opening

        check_opening(Path(hmm.rescoring_lm))
    named = [Path(file) for file in (hmm.lm, hmm.rescoring_lm, hmm.noise_model) if file]
    files = [*(folder / file for file in _FILES if (folder / file).exists()), *named]
    fingerprint = fingerprint_of([], files)
    ignored = {"language", "beam", "enhancement", "adapter", "combine", "contrast", "engine", "thin_padding"}
    ignored |= {f"hmm.{key}" for key in _unused(hmm, is_one_pass=settings.second_pass == "off")}
    # The general calibrator serves any HMM, so only one of the user's own is held against the checkpoint.
    has_calibrator = settings.calibration or (folder / "calibrator.json").is_file()
    return ModelInfo(
        fingerprint,
        memory_bytes=10 * sum(path.stat().st_size for path in files),
        languages=(read_header(folder).language,),
        architecture="hmm",
        label="hmm",
        pinned=name,
        version=ALGORITHM_VERSION,
        ignored=frozenset(ignored if settings.second_pass == "off" else {*ignored, "second_pass=always"}),
        checkpoint=checkpoint_of(folder) if has_calibrator else None,
        former_fingerprints=(
            fingerprint,
            fingerprint_of([], [*sorted(path for path in folder.iterdir() if path.is_file()), *named]),
        ),
    )


def checkpoint_of(folder: Path) -> str:
    """What a calibrator is fitted for: the acoustic model, so that words may still be added."""
    return fingerprint_of([], [folder / "acoustic.npz"])


def _unused(hmm: HmmSettings, *, is_one_pass: bool) -> set[str]:
    if hmm.method in ("none", "wiener"):
        return {*HmmSettings.model_fields} - {*SearchSettings.model_fields, "method", "denoise"}
    unused = {"passes", "feedback", "posteriors", "posterior_scale"} if is_one_pass else set()
    return unused | _FILTER_SETTINGS if hmm.method == "compensation" else unused
