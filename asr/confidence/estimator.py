"""Word confidences, and the number of missed words, from the best calibrator at hand."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from asr.confidence.calibrator import Calibrator, load_calibrator
from asr.confidence.features import omission_features, word_features
from asr.language.names import UNDETERMINED
from asr.recogniser.decoding import Decoding

HIGHEST_POSTERIOR = 0.98  # a word without rivals may still be wrong: the right one was pruned, or is unknown


class ConfidenceEstimator:
    """Chooses for each language the user's calibrator, else the model's own, else a stand-in.

    `files` are the calibrators that ship with the architecture. Those named general* stand in, or else those
    of the same engine. `checkpoints` name what recognised the words, the most exact first.
    """

    def __init__(
        self, files: Sequence[Path], checkpoints: Sequence[str], engine: str, users: Sequence[Calibrator] = ()
    ) -> None:
        shipped = {path.stem: load_calibrator(path) for path in files}
        general = {name: each for name, each in shipped.items() if name.startswith("general")}
        own = {name: each for name, each in shipped.items() if name not in general and each.engine == engine}
        matches = ([each for each in own.values() if name in each.checkpoints] for name in checkpoints)
        fitted = next(filter(None, matches), [])
        self._users, self._stand_ins = users, {} if fitted else general or own
        self._shipped = fitted or list(self._stand_ins.values())
        # An HMM's is for any checkpoint, but reads its one language's probabilities and word lengths.
        self._for_any_language = fitted or [*general.values()] or [e for e in own.values() if e.checkpoints]

    def calibrator(self, language: str) -> Calibrator | None:
        """A language that none was fitted on gets the one that has met the most."""
        widest = max(self._for_any_language, key=lambda each: len(each.languages), default=None)
        return next((each for each in (*self._users, *self._shipped) if language in each.languages), widest)

    def missed_words(self, decoding: Decoding, confidences: Sequence[float]) -> float:
        """How many are expected to have been said in the window and not written."""
        choices = self.calibrator(decoding.language), *self._shipped
        weights = next((each.omissions for each in choices if each and each.omissions), {})
        amounts = omission_features(decoding, confidences)
        return sum(weight * amounts[name] for name, weight in weights.items())

    def warnings(self, language: str) -> tuple[str, ...]:
        if (calibrator := self.calibrator(language)) is None:
            return ("confidences are lattice posteriors: no calibrator was fitted for this model",)
        stand_in = next((name for name, each in self._stand_ins.items() if each is calibrator), "")
        if stand_in.startswith("general"):
            return (
                "confidences come from the general calibrator: none was fitted for this model and engine",
            )
        if stand_in and calibrator.checkpoints:
            return (f"confidences were fitted for {stand_in} alone: see `rehear train calibration`",)
        if language not in (*calibrator.languages, UNDETERMINED):
            return (f"confidences were fitted on other languages than {language}",)
        return ()


def word_confidences(decoding: Decoding, estimators: Sequence[ConfidenceEstimator]) -> list[float]:
    """One for each word, from the estimator of the system whose evidence it bears.

    The first one's also rates those that an arbiter weighed, as it reads the systems' agreement.
    """
    words, features = decoding.words, word_features(decoding)
    confidences = np.minimum([word.rivals[0].posterior for word in words], HIGHEST_POSTERIOR)
    systems = np.array([0 if "agreement" in word.evidence else word.system for word in words])
    for system in set(systems.tolist()):
        if calibrator := estimators[system].calibrator(decoding.language):
            confidences[systems == system] = calibrator.confidences(features)[systems == system]
    return confidences.tolist()
