"""Word confidences, and the number of missed words, from the best calibrator at hand."""

from collections.abc import Sequence
from pathlib import Path

from asr.confidence.calibrator import SHIPPED, Calibrator, load_calibrator
from asr.confidence.features import omission_features, word_features
from asr.recogniser.decoding import Decoding

HIGHEST_POSTERIOR = 0.98  # a word without rivals may still be wrong: the right one was pruned, or is unknown


class ConfidenceEstimator:
    """Chooses for each language the user's calibrator, else the model's own, else the general one.

    `checkpoints` name what recognised the words, the most exact first. With none, posteriors must do.
    """

    def __init__(self, checkpoints: Sequence[str], engine: str, users_files: Sequence[Path] = ()) -> None:
        shipped = [load_calibrator(path) for path in sorted(SHIPPED.glob("whisper-*.json"))]
        self._users = [each for each in map(load_calibrator, users_files) if each.engine == engine]
        self._own = next(
            (
                each
                for name in checkpoints
                for each in shipped
                if name in each.checkpoints and each.engine == engine
            ),
            None,
        )
        self._general = load_calibrator(SHIPPED / "general.json")
        self._is_calibrated = bool(checkpoints)

    def calibrator(self, language: str) -> Calibrator | None:
        usual = (self._own or self._general) if self._is_calibrated else None
        return next((each for each in self._users if language in each.languages), usual)

    def confidences(self, decoding: Decoding) -> list[float]:
        """One for each of its words."""
        if (calibrator := self.calibrator(decoding.language)) and decoding.words:
            return calibrator.confidences(word_features(decoding)).tolist()
        return [min(slot.rivals[0].posterior, HIGHEST_POSTERIOR) for slot in decoding.words]

    def missed_words(self, decoding: Decoding, confidences: Sequence[float]) -> float:
        """How many are expected to have been said in the window and not written."""
        weights = (self.calibrator(decoding.language) or self._general).omissions or self._general.omissions
        amounts = omission_features(decoding, confidences)
        return sum(weight * amounts[name] for name, weight in weights.items())

    def warnings(self, language: str) -> tuple[str, ...]:
        if (calibrator := self.calibrator(language)) is None:
            return ("confidences are lattice posteriors: no calibrator was fitted for this model",)
        if calibrator is self._general:
            return (
                "confidences come from the general calibrator: none was fitted for this model and engine",
            )
        if language not in calibrator.languages:
            return (f"confidences were fitted on other languages than {language}",)
        return ()
