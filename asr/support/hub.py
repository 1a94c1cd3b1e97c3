"""Finding a model's files: in a folder, or on the Hugging Face hub as `name` or `name@revision`."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from asr.errors import ModelError
from asr.settings import AUTO

CONFIG = "config.json"
_NEMO = (
    "NeMo's own format (.nemo) cannot be run. Give a checkpoint as transformers saves it, such as "
    "nvidia/parakeet-tdt-0.6b-v3, or convert a Parakeet with transformers' convert_nemo_to_hf.py"
)


def is_folder(name: str) -> bool:
    """Unlike `Path`'s methods, these do not raise for an unknown `~user` or a name that is too long."""
    return os.path.isdir(os.path.expanduser(name))


def configured_folder(name: str) -> Path:
    """A folder, or a hub model's snapshot of which only config.json may be there yet. Raises `ModelError`."""
    folder = Path(os.path.expanduser(name))
    if not is_folder(name):
        folder = hub_folder(name, [CONFIG], lambda found: (found / CONFIG).exists())
    if (folder / CONFIG).exists():
        return folder
    if (folder / "model_config.yaml").exists() or any(folder.glob("*.nemo")):
        raise ModelError(f"{name}: {_NEMO}")
    hint = "" if is_folder(name) else f". {_NEMO}"  # Nothing else of a hub model has been fetched.
    raise ModelError(f"{name}: {CONFIG} is missing, which a model needs beside model.safetensors{hint}")


def read_json(model: str, path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise ModelError(f"{model}: {path.name} is missing") from None
    except (OSError, ValueError, RecursionError) as error:
        raise ModelError(f"{model}: cannot read {path.name}: {error}") from None
    if not isinstance(content, dict):
        raise ModelError(f"{model}: {path.name} is not a JSON object")
    return content


def hub_folder(
    name: str, patterns: Sequence[str], is_complete: Callable[[Path], bool], optional: Sequence[str] = ()
) -> Path:
    """The snapshot with the files that match, named after its commit. What is cached needs no network.

    The `optional` files come with a download, but a cached snapshot may lack them.
    """
    from huggingface_hub import snapshot_download

    if name.endswith(".nemo"):
        raise ModelError(f"{name}: {_NEMO}")
    if name == AUTO:
        raise ModelError(f"{AUTO} stands for several models, and here one must be named: see docs/models.md")
    if name.startswith((".", "/", "~")):
        raise ModelError(f"{name}: no such model folder")
    repository, _, revision = name.partition("@")

    def snapshot(*, cached: bool) -> Path:
        files = [*patterns, *(() if cached else optional)]
        return Path(
            snapshot_download(
                repository, revision=revision or None, allow_patterns=files, local_files_only=cached
            )
        )

    # The hub client raises its own, its HTTP library's and the system's errors.
    with suppress(Exception):
        if is_complete(folder := snapshot(cached=True)):
            return folder
    try:
        return snapshot(cached=False)
    except Exception as error:
        causes = (getattr(each, "response", None) for each in (error, error.__cause__))
        if any(getattr(response, "status_code", 0) in (401, 403, 404) for response in causes):
            raise ModelError(
                f"{name}: no such folder, and no such model or revision on the hub that you may read. "
                "Give a name such as openai/whisper-base; a private or gated model needs HF_TOKEN."
            ) from error
        cause = str(error).strip().partition("\n")[0]
        raise ModelError(
            f"{name}: neither a folder nor a model that can be downloaded ({cause}). For offline use, run "
            "`rehear download` on a connected machine, with the job's --model, --preset and --language"
        ) from error
