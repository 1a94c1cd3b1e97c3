"""Word confidences from the best calibrator at hand."""

from pathlib import Path

from asr.confidence.calibrator import SHIPPED, Calibrator, load_calibrator
from asr.confidence.features import word_features
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Traits

HIGHEST_POSTERIOR = 0.98  # a word without rivals may still be wrong: the right one was pruned, or is unknown


class ConfidenceEstimator:
    """Chooses for each language the user's calibrator, else the model's own, else the general one."""

    def __init__(self, recogniser: Traits, users_file: str | None) -> None:
        paths = [*([Path(users_file)] if users_file else []), *sorted(SHIPPED.glob("whisper-*.json"))]
        self._fitted = [
            each
            for each in map(load_calibrator, paths)
            if recogniser.checkpoint in each.checkpoints and each.engine == recogniser.engine
        ]
        self._general = load_calibrator(SHIPPED / "general.json") if recogniser.checkpoint else None

    def calibrator(self, language: str) -> Calibrator | None:
        return next((each for each in self._fitted if language in each.languages), self._general)

    def confidences(self, decoding: Decoding) -> list[float]:
        """One for each of its words."""
        if (calibrator := self.calibrator(decoding.language)) and decoding.words:
            return calibrator.confidences(word_features(decoding)).tolist()
        return [min(slot.rivals[0].posterior, HIGHEST_POSTERIOR) for slot in decoding.words]

    def warnings(self, language: str) -> tuple[str, ...]:
        if (calibrator := self.calibrator(language)) is None:
            return ("confidences are lattice posteriors: no calibrator was fitted for this model",)
        if calibrator is not self._general:
            return ()
        return (
            "confidences come from the general calibrator: "
            f"none was fitted for this model, engine and language ({language})",
        )
