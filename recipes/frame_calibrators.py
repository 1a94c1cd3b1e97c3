"""The calibrators of wav2vec2, Parakeet and Granite."""

import argparse
from collections.abc import Sequence

import numpy as np

from asr.confidence.calibrator import Calibrator
from asr.pipeline.registry import describe
from asr.settings import Settings
from asr.training.calibration import Sample, fit
from benchmarks.corpus import Reference
from benchmarks.sets import degraded, openings
from recipes.calibration import samples_of
from recipes.output import target
from recipes.talk_sets import granite_speech, parakeet_speech
from recipes.tuning_sets import GRANITE, tuning_set

_WAV2VEC2, _TDT = "facebook/wav2vec2-base-960h", "nvidia/parakeet-tdt-0.6b-v3"
_MODELS = (_WAV2VEC2, "nvidia/parakeet-ctc-0.6b", _TDT, GRANITE)
QUICK = {"models": [_WAV2VEC2]}

# Other models use this calibrator too, so it reads no spelling and nothing that depends on the frame rate.
_FEATURES = (
    *("posterior", "log_rival_mass", "runner_up_posterior", "no_word_posterior", "log_surprisal"),
    *("log_worst_view_surprisal", "log_best_view_surprisal", "log_highest_entropy", "mean_entropy"),
    *("least_token_log_probability", "log_letters", "log_uses_in_window", "missing_neighbour_posterior"),
    *("snr_db", "babble", "had_second_pass", "first_pass_posterior", "log_pause_before", "log_pause_after"),
    *(
        f"{place}_{name}"
        for place in ("previous", "next", "nearby", "window")
        for name in ("log_rival_mass", "log_highest_entropy")
    ),
)
_PARAKEET_FEATURES = (
    *("log_duration", "log_duration_per_letter", "is_capitalised", "is_punctuated", "is_repeated_nearby"),
    "window_log_words",
)
# Granite's also serves its vote with any second model. With more, it does worse on any set that is left out.
_GRANITE_FEATURES = (
    *("posterior", "log_rival_mass", "views_log_rival_mass", "mean_entropy", "log_middle_entropy"),
    *("is_disputed", "from_second_model"),
)
_ENGLISH = ("is_filler", "has_other_spelling")
_OTHER_TYPISTS = 0.1  # Assumed, not fitted: the share who write "OK" or "alright".
# With more than these, a calibrator learns which of its sets a word is from, and fails in other languages.
_NEUTRAL = (
    *("posterior", "log_rival_mass", "log_highest_entropy", "mean_entropy", "snr_db"),
    *("previous_log_highest_entropy", "next_log_highest_entropy"),
    *("nearby_log_rival_mass", "window_log_highest_entropy"),
)
_GRANITE_NEUTRAL = (
    *("from_second_model", "is_agreed", "is_disputed", "second_doubt"),
    *("nearby_is_disputed", "window_is_agreed", "views_log_rival_mass", "log_middle_entropy"),
)
_OWN_FEATURES = {_WAV2VEC2: _FEATURES, _TDT: (*_NEUTRAL, "log_letters")}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--models", nargs="+", choices=_MODELS, default=_MODELS)


def run(options: argparse.Namespace) -> None:
    for model in options.models:
        settings = Settings(model=model, precision="int8")
        speech = degraded("tune", 3) if options.quick else _speech(model)
        if model == GRANITE:  # As in the default.
            settings = settings.model_copy(update={"second_model": "small"})
        samples, info = samples_of(settings, speech), describe(model, Settings())
        for suffix, calibrator in calibrators(model, samples).items():
            calibrator.checkpoints, name = [str(info.checkpoint)], f"{model.partition('/')[2]}{suffix}.json"
            target(options, info.calibrators[0].with_name(name)).write_text(calibrator.model_dump_json())


def calibrators(model: str, samples: Sequence[Sample]) -> dict[str, Calibrator]:
    """By the ends of their files' names."""
    if model != GRANITE:
        return {"": fit(samples, _OWN_FEATURES.get(model, (*_FEATURES, *_PARAKEET_FEATURES)))}
    english = [each for each in samples if each.language == "en"]
    # In English a dispute shows overlap, and so missed words; elsewhere, mostly that the second model errs.
    others = [each for each in samples if each.language != "en"]
    others += [each._replace(omissions=()) for each in english[::3]]
    multilingual = fit(others, _NEUTRAL + _GRANITE_NEUTRAL)
    multilingual.languages.remove("en")
    return {
        "": fit(_with_other_typists(english), _GRANITE_FEATURES + _ENGLISH),
        "-multilingual": multilingual,
    }


def _with_other_typists(samples: Sequence[Sample]) -> list[Sample]:
    """The references have been given Granite's spelling, which those of a user may not have."""
    random, found = np.random.default_rng(0), []
    for each in samples:
        chances = _OTHER_TYPISTS * each.features.get("has_other_spelling", np.zeros(0))
        found.append(each._replace(is_right=each.is_right & (random.random(len(chances)) >= chances)))
    return found


def _speech(model: str) -> list[Reference]:
    if model in (GRANITE, _TDT):
        return granite_speech() if model == GRANITE else parakeet_speech()
    if model == _WAV2VEC2:  # It was trained on these readers, so conversations stand for clear speech.
        return openings("tune", 2) + degraded("tune", 6, ["clean"]) + degraded("tune", 15)
    sets = ("conversations", "overlap", "clips", "languages", "words")  # Parakeet errs so seldom.
    english = [each for name in sets for each in tuning_set(name) if each.language == "en"]
    return english + degraded("tune", 45)
