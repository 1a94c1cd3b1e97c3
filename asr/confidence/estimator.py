"""Word confidences, and the number of missed words, from the best calibrator at hand."""

from collections.abc import Sequence

import numpy as np

from asr.confidence.calibrator import SHIPPED, Calibrator, load_calibrator
from asr.confidence.features import omission_features, word_features
from asr.language.names import UNDETERMINED
from asr.recogniser.decoding import Decoding

# By engine, for a model without its own. The general ones would misread these engines' evidence.
FRAME_STAND_INS = {"frames": "wav2vec2-base-960h", "transducer": "parakeet-tdt-0.6b-v3"}
HIGHEST_POSTERIOR = 0.98  # a word without rivals may still be wrong: the right one was pruned, or is unknown


class ConfidenceEstimator:
    """Chooses for each language the user's calibrator, else the model's own, else its engine's stand-in.

    `checkpoints` name what recognised the words, the most exact first. With none, posteriors must do.
    """

    def __init__(self, checkpoints: Sequence[str], engine: str, users: Sequence[Calibrator] = ()) -> None:
        paths = (
            path for family in ("whisper", "wav2vec2", "parakeet") for path in SHIPPED.glob(f"{family}-*")
        )
        shipped = {path.stem: load_calibrator(path) for path in sorted(paths)}
        fitted = (
            [each for each in shipped.values() if name in each.checkpoints and each.engine == engine]
            for name in checkpoints
        )
        self._users = users
        self._general = [load_calibrator(path) for path in sorted(SHIPPED.glob("general*.json"))]
        self._stand_in = FRAME_STAND_INS.get(engine)
        self._stand_ins = [shipped[self._stand_in]] if self._stand_in in shipped else self._general
        self._shipped = next(filter(None, fitted), self._stand_ins) if checkpoints else []

    def calibrator(self, language: str) -> Calibrator | None:
        """A language that none was fitted on gets the one that has met the most."""
        widest = max(self._shipped, key=lambda each: len(each.languages), default=None)
        return next((each for each in (*self._users, *self._shipped) if language in each.languages), widest)

    def missed_words(self, decoding: Decoding, confidences: Sequence[float]) -> float:
        """How many are expected to have been said in the window and not written."""
        choices = self.calibrator(decoding.language), *self._shipped, *self._general
        weights = next(each.omissions for each in choices if each and each.omissions)
        amounts = omission_features(decoding, confidences)
        return sum(weight * amounts[name] for name, weight in weights.items())

    def warnings(self, language: str) -> tuple[str, ...]:
        if (calibrator := self.calibrator(language)) is None:
            return ("confidences are lattice posteriors: no calibrator was fitted for this model",)
        if calibrator in self._general:
            return (
                "confidences come from the general calibrator: none was fitted for this model and engine",
            )
        if self._shipped is self._stand_ins and calibrator in self._stand_ins:
            return (f"confidences were fitted for {self._stand_in} alone: see `rehear train calibration`",)
        if language not in (*calibrator.languages, UNDETERMINED):
            return (f"confidences were fitted on other languages than {language}",)
        return ()


def word_confidences(decoding: Decoding, estimators: Sequence[ConfidenceEstimator]) -> list[float]:
    """One for each word, from the estimator of the system whose evidence it bears."""
    words, features = decoding.words, word_features(decoding)
    confidences = np.minimum([word.rivals[0].posterior for word in words], HIGHEST_POSTERIOR)
    systems = np.array([word.system for word in words])
    for system in set(systems.tolist()):
        if calibrator := estimators[system].calibrator(decoding.language):
            confidences[systems == system] = calibrator.confidences(features)[systems == system]
    return confidences.tolist()
