"""Which model tells speakers apart under given settings. Light to import: the driver of a job checks it."""

from pathlib import Path
from typing import NamedTuple

from asr.errors import ModelError
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.hmm.model import is_hmm_folder
from asr.pipeline.route_table import ANY, BASE, GRANITE, RouteTable, is_routed
from asr.settings import Settings
from asr.speakers.projection import FOR_BASE, FOR_GRANITE, Projection, load_projection
from asr.speakers.voice_folder import voice_clips
from asr.support.arrays import Float32
from asr.support.fingerprints import fingerprint_of
from asr.support.hub import hub_folder
from asr.whisper.checkpoint import Checkpoint, find_checkpoint, model_type

METHOD = "v1"
"""A new one makes reruns read every stored recording to find its speakers again, which may renumber them."""
_ONNX_METHOD = "v2"  # The same, for ONNX models alone.
_WORKING_BYTES = 50 << 20


class BuiltIn(NamedTuple):
    projection: Projection
    checkpoint: Checkpoint | GraniteCheckpoint

    @property
    def is_granite(self) -> bool:
        return isinstance(self.checkpoint, GraniteCheckpoint)

    @property
    def is_shared(self) -> bool:
        """Whether it reads states that the checkpoint's recogniser has too."""
        return self.is_granite or self.projection.pace == 1


def speaker_recipe(settings: Settings) -> str | None:
    """Such as `2-5/v1`: the count, then the method and what it reads."""
    if not settings.speaker_count:
        return None
    clips = voice_clips(settings.voices) if settings.voices else []
    files = [
        *([model_file(settings.speaker_model)] if settings.speaker_model else []),
        *(path for _, path in clips),
    ]
    parts = [name for name, _ in clips]
    if settings.speaker_model and files[0].suffix != ".npz":
        parts.append(_ONNX_METHOD)
    digest = f"-{fingerprint_of(parts, files)}" if files else ""
    return f"{settings.speaker_count}/{METHOD}{digest}"


def speaker_model(settings: Settings, language: str = ANY) -> BuiltIn | Path:
    """For recordings mainly in that language: an encoder with its projection, or an ONNX file.

    Granite's states tell voices best, but are dear unless the first pass has them. Files may be fetched.
    """
    file = model_file(settings.speaker_model) if settings.speaker_model else None
    if file and file.suffix != ".npz":
        return file
    projections = [load_projection(each) for each in ([file] if file else [FOR_GRANITE, FOR_BASE])]
    for own in map(encoder_checkpoint, _encoders(settings, language)):
        for projection in projections:
            if projection.suits(signature_of(own)):
                return BuiltIn(projection, own)
    spare = encoder_checkpoint((projection := projections[-1]).model)
    if not projection.suits(signature_of(spare)):
        raise ModelError(
            f"{projection.model} is not the model that {file or 'the projection'} was fitted for"
        )
    return BuiltIn(projection, spare)


def _encoders(settings: Settings, language: str) -> list[str]:
    """Those that the job has anyway. Under `auto`, base comes last, at its pinned revision."""
    first = RouteTable.of(settings).route(language)[0]
    is_readable = not is_hmm_folder(first) and model_type(first) in ("whisper", GRANITE.architecture)
    return [first] * is_readable + [BASE.name] * is_routed(settings.model)


def encoder_checkpoint(name: str) -> Checkpoint | GraniteCheckpoint:
    return GraniteCheckpoint.find(name) if model_type(name) == GRANITE.architecture else find_checkpoint(name)


def speaker_memory(settings: Settings, *, download: bool) -> int:
    """The bytes that speakers add to a worker. With `download`, their model is fetched and checked."""
    if not (settings.speaker_count and download):
        return 0
    model = speaker_model(settings)
    return _WORKING_BYTES + (3 * model.stat().st_size if isinstance(model, Path) else 0)


def signature_of(checkpoint: Checkpoint | GraniteCheckpoint) -> Float32:
    """The first layer's weights, thinned."""
    if isinstance(checkpoint, GraniteCheckpoint):
        return checkpoint.tensors["encoder.input_linear.weight"][::4, ::20].ravel()
    return checkpoint.tensors["encoder.conv1.weight"][:, ::10, 1].ravel()


def model_file(name: str) -> Path:
    """A file, or the ONNX file in a folder or in a repository of the hub."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    if not path.is_dir():
        if path.suffix in (".onnx", ".npz") or name.count("/") != 1 or name.startswith((".", "/", "~")):
            raise ModelError(
                f"{name}: no such speaker model. Give a file, a folder, or owner/name on the hub"
            )
        path = hub_folder(name, ["*.onnx"], lambda folder: any(folder.rglob("*.onnx")))
    found = sorted(path.glob("*.onnx")) or sorted(path.glob("*/model.onnx")) or sorted(path.glob("*/*.onnx"))
    if len(found) != 1:
        raise ModelError(f"{name} holds {len(found)} ONNX files, not one: give the file of a speaker model")
    return found[0]
