"""Which recogniser serves a model. Light to import: a recogniser's runtime waits for `load`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple

from asr.confidence.calibrator import calibrator_files, load_calibrator
from asr.denoise import MODEL_FILES, adapter_file
from asr.errors import ModelError
from asr.frames import description as frames
from asr.frames.networks.checkpoint import model_type
from asr.hmm import description as hmm
from asr.hmm.model import is_hmm_folder
from asr.language.names import language_code
from asr.language.vocabulary import MOST_TERMS
from asr.pipeline.language_models import check_language_model, with_hmm_lm
from asr.pipeline.speaker_models import speaker_memory
from asr.pipeline.stages import stage_recipes
from asr.recogniser.description import ModelInfo
from asr.settings import Settings
from asr.support.fingerprints import fingerprint_of
from asr.support.hub import is_folder
from asr.whisper import description as whisper
from asr.whisper.checkpoint import full_name

if TYPE_CHECKING:
    from asr.recogniser.interface import Recogniser

_RUNTIME_BYTES = 600 << 20
_HMM_IGNORED = frozenset({"precision", "lm_weight"})


class Family(NamedTuple):
    serves: Callable[[str], bool]
    describe: Callable[..., ModelInfo]
    """Finds the model and checks the settings for it."""
    recogniser: str
    decodes_spans: bool = True
    ignored: frozenset[str] = frozenset()
    reads_lm: bool = True


def _is_frame_model(name: str) -> bool:
    """Also an unknown architecture, as this family's refusal lists all that can be run."""
    return model_type(name if is_folder(name) else full_name(name)) not in (None, "whisper")


_FAMILIES = (
    Family(is_hmm_folder, hmm.describe, "asr.hmm.recogniser:HmmRecogniser", False, _HMM_IGNORED),
    Family(_is_frame_model, frames.describe, "asr.frames.recogniser:FrameRecogniser"),
    Family(lambda _: True, whisper.describe, "asr.whisper.recogniser:WhisperRecogniser", reads_lm=False),
)


def prepare(settings: Settings, *, download: bool = True) -> ModelInfo:
    """Fetch and check the models, so that a job with a wrong name fails before any worker starts.

    The result describes the first model, with the fingerprint, needs and languages of all that is named.
    """
    if len(settings.vocabulary) > MOST_TERMS:
        raise ModelError(
            f"the vocabulary has {len(settings.vocabulary):,} terms, and the most is {MOST_TERMS:,}"
        )
    names = [name for name in (settings.model, settings.second_model) if name]
    lm_bytes, settings = check_language_model(Path(settings.lm)) if settings.lm else 0, with_hmm_lm(settings)
    first, *others = models = [_family(name).describe(name, settings, download=download) for name in names]
    if settings.has_second_pass and settings.second_pass_budget < 1 and not _family(names[0]).decodes_spans:
        raise ModelError(
            f"{settings.model} decodes only whole windows again: its second_pass_budget is 0 or 1"
        )
    if settings.lm and not reads_lm(settings):
        raise ModelError(
            f"{settings.model} is a Whisper model, which takes no --lm. Give names and terms with "
            "--vocabulary, or choose a wav2vec2, Parakeet or HMM model"
        )
    files, names_of_first = calibrator_files(settings), {first.checkpoint, first.former_checkpoint}
    for path in files:
        if first.checkpoint and names_of_first.isdisjoint(load_calibrator(path).checkpoints):
            raise ModelError(f"{path} was fitted for another model than {settings.model}")
    if settings.enhancement_model:
        files += [Path(settings.enhancement_model, name) for name in MODEL_FILES]
        adapters = (adapter_file(Path(settings.enhancement_model), name) for name in first.base_checkpoints)
        files += islice(filter(Path.exists, adapters), 1)
    if settings.lm:
        files.append(Path(settings.lm))
    used = models if settings.has_second_pass else [first]
    languages = tuple(code for code in first.languages if code in used[-1].languages)
    if language_code(settings.language, languages) == "auto" and languages != first.languages:
        lacking = len(first.languages) - len(languages)
        raise ModelError(f"{names[-1]} lacks {lacking} of {settings.model}'s languages: give --language")
    is_fetched = all(model.fingerprint for model in used)
    return replace(
        first,
        fingerprint=fingerprint_of([str(model.fingerprint) for model in used], files) if is_fetched else None,
        former_fingerprints=_former_fingerprints(models, used, files) if is_fetched else (),
        memory_bytes=_RUNTIME_BYTES
        + lm_bytes
        + speaker_memory(settings, download=download)
        + sum(model.memory_bytes for model in models),
        languages=languages,
        first_languages=first.languages,
        ignored=(first.ignored & used[-1].ignored) | _family(names[0]).ignored | _unused(settings),
        uses_gpu=any(model.uses_gpu for model in used),
        second=others[0] if others else None,
        stages=stage_recipes(settings),
    )


def describe(name: str, settings: Settings, *, download: bool = True) -> ModelInfo:
    return _family(name).describe(name, with_hmm_lm(settings), download=download)


def load(model: str, settings: Settings, threads: int, device: str, stages: Counter[str]) -> "Recogniser":
    return resolve_name(_family(model).recogniser)(model, with_hmm_lm(settings), threads, device, stages)


def reads_lm(settings: Settings) -> bool:
    """Whether any model that will run can search with `lm`."""
    names = settings.model, settings.has_second_pass and settings.second_model
    return any(_family(name).reads_lm for name in names if name)


def _former_fingerprints(
    models: list[ModelInfo], used: list[ModelInfo], files: list[Path]
) -> tuple[str, ...]:
    """As releases 0.2 and 0.1 joined their parts."""
    return (
        fingerprint_of([model.former_fingerprints[0] for model in used], files),
        fingerprint_of([str(model.former_checkpoint) for model in models], files),
        *models[0].former_fingerprints[1:],
    )


def _family(model: str) -> Family:
    return next(family for family in _FAMILIES if family.serves(model))


def _unused(settings: Settings) -> set[str]:
    """The weight of no language model, and the settings of a kind of second pass that does not run."""
    return _unused_passes(settings) | (set() if settings.lm else {"lm_weight"})


def _unused_passes(settings: Settings) -> set[str]:
    if not settings.has_second_pass:
        unused = {"enhancement", "adapter", "contrast", "combine", "second_model"}
        return unused | {"second_pass_budget" if settings.second_pass == "off" else "second_pass"}
    if settings.second_model:
        return {"enhancement", "adapter", "contrast"}
    return set() if settings.combine else {"contrast"}
