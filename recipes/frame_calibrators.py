"""The calibrators of wav2vec2, Parakeet and Granite."""

import argparse

from asr.pipeline.registry import describe
from asr.settings import Settings
from asr.training.calibration import fit
from asr.transcriber import prepare
from benchmarks.corpus import Reference
from benchmarks.sets import degraded, openings
from recipes.calibration import samples_of
from recipes.output import target
from recipes.tuning_sets import GRANITE, granite_speech, tuning_set

_WAV2VEC2 = "facebook/wav2vec2-base-960h"
_MODELS = (_WAV2VEC2, "nvidia/parakeet-ctc-0.6b", "nvidia/parakeet-tdt-0.6b-v3", GRANITE)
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
# Granite's also serves its vote with any second model, and no spelling, as it has languages that these lack.
_GRANITE_FEATURES = (
    *("posterior", "log_rival_mass", "no_word_posterior", "log_highest_entropy", "mean_entropy", "snr_db"),
    *("missing_neighbour_posterior", "from_second_model", "is_repeated_nearby", "log_pause_before"),
    *("is_agreed", "is_disputed", "second_doubt", "window_is_agreed"),
    *(
        f"{place}_{name}"
        for place in ("previous", "next", "nearby", "window")
        for name in ("log_rival_mass", "log_highest_entropy", "is_disputed", "second_doubt")
    ),
)
_OWN_FEATURES = {_WAV2VEC2: _FEATURES, GRANITE: _GRANITE_FEATURES}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--models", nargs="+", choices=_MODELS, default=_MODELS)


def run(options: argparse.Namespace) -> None:
    for model in options.models:
        settings = Settings(model=model, precision="int8")
        if model == GRANITE:
            settings = settings.model_copy(update={"second_model": "small", "second_pass": "always"})
        samples = samples_of(settings, degraded("tune", 3) if options.quick else _speech(model))
        info = describe(model, Settings())
        calibrator = fit(samples, _OWN_FEATURES.get(model, (*_FEATURES, *_PARAKEET_FEATURES)))
        calibrator.checkpoints, folder = [str(info.checkpoint)], info.calibrators[0].parent
        target(options, folder / f"{model.partition('/')[2]}.json").write_text(calibrator.model_dump_json())


def _speech(model: str) -> list[Reference]:
    if model == GRANITE:
        return granite_speech()
    if model == _WAV2VEC2:  # It was trained on these readers, so conversations stand for clear speech.
        return openings("tune", 2) + degraded("tune", 6, ["clean"]) + degraded("tune", 15)
    # Parakeet errs so seldom that it needs more speech, and it also has languages to learn.
    sets, known = (
        ("conversations", "overlap", "clips", "languages", "words"),
        prepare(Settings(model=model)).languages,
    )
    return [each for name in sets for each in tuning_set(name) if each.language in known] + degraded(
        "tune", 45
    )
