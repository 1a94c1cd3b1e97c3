"""Which package runs a model. Light to import: a recogniser's runtime waits for `load`."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from asr.confidence.calibrator import calibrator_files, load_calibrator
from asr.denoise import MODEL_FILES, adapter_file
from asr.errors import ModelError
from asr.frames.other_ctc.checkpoint import OTHER_CTC, is_other_ctc
from asr.hmm.model import is_hmm_folder
from asr.language.names import language_code, named_languages
from asr.language.vocabulary import MOST_TERMS
from asr.pipeline.language_models import check_language_model
from asr.pipeline.route_table import ANY, PINS, SMALL, VERSION, Pin, RouteTable, is_routed, settings_for
from asr.pipeline.speaker_models import speaker_memory
from asr.pipeline.stages import stage_recipes
from asr.recogniser.description import ModelInfo
from asr.recogniser.device import Device
from asr.settings import AUTO, Settings
from asr.support.devices import check_cuda, check_torch
from asr.support.fingerprints import fingerprint_of
from asr.whisper.checkpoint import model_type

if TYPE_CHECKING:
    from asr.recogniser.interface import Recogniser

ARCHITECTURES = {
    "whisper": "asr.whisper",
    "wav2vec2": "asr.frames.wav2vec2",
    "parakeet_ctc": "asr.frames.parakeet",
    "parakeet_tdt": "asr.frames.parakeet",
    "granite_speech5_ctc": "asr.frames.granite",
    OTHER_CTC: "asr.frames.other_ctc",
    "hmm": "asr.hmm",
}
"""By `model_type`, a package with `describe` and `load` in description.py, and perhaps calibrators/."""
_RUNTIME_BYTES = 600 << 20
_TORCH_BYTES = 1 << 30
_TEXT_IDENTIFIER_BYTES = 105 << 20


def describe(name: str, settings: Settings, *, download: bool = True) -> ModelInfo:
    """Find one model, and check the settings for it."""
    if name == settings.model and is_routed(name):
        return _describe_auto(settings, download=download)
    architecture = _architecture(name)
    module = _description(architecture)
    calibrators = getattr(module, "CALIBRATORS", Path(str(module.__file__)).with_name("calibrators"))
    info = module.describe(name, settings, download=download)
    return replace(info, architecture=architecture, calibrators=tuple(sorted(calibrators.glob("*.json"))))


def load(
    model: str, settings: Settings, threads: int, device: Device | str, stages: Counter[str]
) -> "Recogniser":
    """`device` is `cpu`, `cuda`, or one that runs the networks elsewhere."""
    architecture, own = _architecture(model), None
    needs_torch = settings.engine == "torch" or architecture == OTHER_CTC
    if architecture != "hmm" and settings.engine != "native" and (needs_torch or device != "cpu"):
        own = _local_device(device, model, settings, threads) if isinstance(device, str) else device
    return _description(architecture).load(model, settings, threads, own, stages)


def _local_device(name: str, model: str, settings: Settings, threads: int) -> Device:
    if name == "cpu":
        check_torch('engine = "torch"' if settings.engine == "torch" else model)
    else:
        check_cuda()
    from asr.gpu.device import LocalDevice

    device = LocalDevice(name, threads)
    device.runner(model, settings)  # A faulty model shows now, and not at each recording.
    return device


def prepare(settings: Settings, *, download: bool = True) -> ModelInfo:
    """Fetch and check the models, so that a job with a wrong name fails before any worker starts.

    The result describes the first model, with the fingerprint and needs of all that is named.
    """
    if (terms := len(settings.vocabulary)) > MOST_TERMS:
        raise ModelError(f"the vocabulary has {terms:,} terms, and the most is {MOST_TERMS:,}")
    lm_bytes = check_language_model(Path(settings.lm)) if settings.lm else 0
    if settings.second_model == AUTO:
        raise ModelError(f"{AUTO} stands for several models: give --second-model one of them")
    names = [name for name in (settings.model, settings.second_model) if name]
    first, *others = models = [describe(name, settings, download=download) for name in names]
    used = models if settings.has_second_pass else [first]
    is_list = "," in language_code(settings.language, first.languages)
    if is_list and not first.needs_language and not any(model.names_language for model in used):
        raise ModelError(
            f"{settings.model} does not tell which language it hears: give --language one, not a list"
        )
    if settings.lm and not any(model.reads_lm for model in used):
        subject = f"For {settings.language}, {AUTO}" if settings.model == AUTO else settings.model
        raise ModelError(
            f"{subject} is a {first.architecture.title()} model, which takes no --lm. Give names and "
            "terms with --vocabulary, or choose a Granite, Parakeet, wav2vec2 or HMM model"
        )
    files, is_fetched = _named_files(settings, first), all(model.fingerprint for model in used)
    needs = [_RUNTIME_BYTES, lm_bytes, speaker_memory(settings, download=download)]
    if settings.engine == "torch" or any(model.architecture == OTHER_CTC for model in used):
        needs += [_TORCH_BYTES, sum(model.memory_bytes for model in models)]  # 16 bits a weight, not 8
    own_bytes, stages = sum(needs) + _TEXT_IDENTIFIER_BYTES, stage_recipes(settings)
    has_whisper = any(model.architecture == "whisper" for model in used)
    if first.may_stray and (has_whisper or named_languages(settings.language)):
        needs += [_TEXT_IDENTIFIER_BYTES, 0 if has_whisper else SMALL.memory_bytes]
        stages = {"fallback": f"v{VERSION}"} | stages
        if download and not has_whisper:
            _fetch_if_possible([SMALL.name], settings)
    seconds = settings.model_copy(update={"model": settings.second_model, "calibration": None})
    decisive = [*files, *(calibrator_files(seconds) if used[1:] else ())]
    return replace(
        first,
        fingerprint=fingerprint_of([str(m.fingerprint) for m in used], decisive) if is_fetched else None,
        former_fingerprints=_former_fingerprints(models, used, files),
        memory_bytes=sum(needs) + sum(model.memory_bytes for model in models),
        ignored=(first.ignored & used[-1].ignored) | _unused(settings),
        feeding_bytes=own_bytes + sum(model.memory_bytes for model in models if not model.uses_gpu),
        uses_gpu=any(model.uses_gpu for model in used),
        second=others[0] if others else None,
        stages=stages,
    )


def fetch_all(settings: Settings) -> list[str]:
    """Fetch whatever a job in these languages may need, with or without `--language`. Gives the names."""
    first, table = prepare(settings), RouteTable.of(settings)
    codes = language_code(settings.language, first.languages)
    names = table.names if codes == "auto" else table.needs(codes.split(","), must_identify=True)
    if first.may_stray and not (first.second and first.second.architecture == "whisper"):
        names.append(table.fallback)
    return [describe(name, settings_for(name, settings)).pinned for name in names]


def _describe_auto(settings: Settings, *, download: bool) -> ModelInfo:
    """From the pins alone, so that it is the same whichever models are at hand. It leaves out a second model.

    `download` fetches what the job is sure to need.
    """
    table, second = RouteTable.of(settings), settings.second_model
    pins = {name: pin for name, pin in PINS.items() if name in table.names and name != second}
    whisper = table.route(ANY)[0]
    languages = SMALL.languages if whisper in PINS else describe(whisper, settings, download=False).languages
    codes = language_code(settings.language, languages)
    named = [] if codes == "auto" else codes.split(",")
    tuned = [describe(name, settings_for(name, settings)) for name in {settings.model} - {AUTO}]
    if settings.calibration:
        checkpoints = {pin.checkpoint for pin in pins.values()} | {str(each.checkpoint) for each in tuned}
        checkpoints |= {str(describe(second, settings, download=download).checkpoint)} if second else set()
        if checkpoints.isdisjoint(load_calibrator(Path(settings.calibration)).checkpoints) and download:
            raise ModelError(f"{settings.calibration} was fitted for another model than those of {AUTO}")
    if download:
        for name in table.needs(named, must_identify=len(named) != 1):
            describe(name, settings_for(name, settings))
        _fetch_if_possible(() if named else table.route("en"), settings)  # A worker tests itself in English.
    only_whisper = bool(named) and not set(named) & set(table.models)
    sizes = {
        name: pin.memory_bytes * (3 if settings.precision == "float32" else 1) for name, pin in pins.items()
    }
    sizes |= {each.pinned: each.memory_bytes for each in tuned}
    versions = [*(f"tuned/{each.version}" for each in tuned), *map(_named_version, pins.values())]
    label = f"{AUTO}({','.join(versions)})"
    return ModelInfo(
        fingerprint=fingerprint_of([label, *pins, *(str(each.fingerprint) for each in tuned)]),
        memory_bytes=_TEXT_IDENTIFIER_BYTES
        + max(sizes.get(name, 0) for name in table.alternating)
        + sum(size for name, size in sizes.items() if name not in table.alternating),
        languages=tuple(languages),
        reads_lm=not only_whisper,
        architecture="whisper" if only_whisper else AUTO,
        label=label,
        pinned=settings.model,
        version=VERSION,
        ignored=frozenset({"hmm", "engine=torch"}),
        uses_gpu=settings.engine != "native",
        base_checkpoints=(SMALL.checkpoint,),
    )


def _named_version(pin: Pin) -> str:
    """Such as `granite@b8e0718/1`: the revision, then the version of our code for it."""
    return f"{pin.short}@{pin.name.partition('@')[2][:7]}/{_description(pin.architecture).ALGORITHM_VERSION}"


def _fetch_if_possible(names: Iterable[str], settings: Settings) -> None:
    """Without them, only the recordings that need them fail."""
    for name in names:
        with suppress(ModelError):
            describe(name, settings_for(name, settings))


def reads_lm(settings: Settings) -> bool:
    """Whether any model that will run can search with `lm`. One that cannot be used fails later."""
    for name in filter(None, (settings.model, settings.second_model if settings.has_second_pass else None)):
        with suppress(ModelError):
            if describe(name, settings, download=False).reads_lm:
                return True
    return False


def _architecture(name: str) -> str:
    if is_hmm_folder(name):
        return "hmm"
    if is_other_ctc(name, kind := model_type(name), ARCHITECTURES):
        return OTHER_CTC
    if kind not in ARCHITECTURES:
        known = ", ".join(each for each in ARCHITECTURES if each != "hmm")
        hint = "" if kind else ". It must be the original checkpoint, not a CTranslate2 conversion"
        raise ModelError(f"{name}: its model_type is {kind!r}, and only these can be run: {known}{hint}")
    return kind


def _description(architecture: str) -> ModuleType:
    return import_module(f"{ARCHITECTURES[architecture]}.description")


def _named_files(settings: Settings, first: ModelInfo) -> list[Path]:
    """Those beside the models' own that decide the output."""
    files = calibrator_files(settings)
    for path in files if first.checkpoint else ():
        if {first.checkpoint, first.former_checkpoint}.isdisjoint(load_calibrator(path).checkpoints):
            raise ModelError(f"{path} was fitted for another model than {settings.model}")
    if settings.enhancement_model:
        files += [Path(settings.enhancement_model, name) for name in MODEL_FILES]
        adapters = (adapter_file(Path(settings.enhancement_model), name) for name in first.base_checkpoints)
        files += islice(filter(Path.exists, adapters), 1)
    return [*files, Path(settings.lm)] if settings.lm else files


def _former_fingerprints(
    models: list[ModelInfo], used: list[ModelInfo], files: list[Path]
) -> tuple[str, ...]:
    """As releases 0.2 and 0.1 joined their parts."""
    if not all(model.former_fingerprints for model in used):
        return ()
    return (
        fingerprint_of([model.former_fingerprints[0] for model in used], files),
        fingerprint_of([str(model.former_checkpoint) for model in models], files),
        *models[0].former_fingerprints[1:],
    )


def _unused(settings: Settings) -> set[str]:
    """The weight of no language model, and the settings of a kind of second pass that does not run."""
    return _unused_passes(settings) | (set() if settings.lm else {"lm_weight"})


def _unused_passes(settings: Settings) -> set[str]:
    if not settings.has_second_pass:
        unused = {"enhancement", "adapter", "contrast", "combine", "second_model"}
        return unused | {"second_pass_budget" if settings.second_pass == "off" else "second_pass"}
    if settings.second_model and not is_routed(settings.model):
        return {"enhancement", "adapter", "contrast"}
    return set() if settings.combine else {"contrast"}
