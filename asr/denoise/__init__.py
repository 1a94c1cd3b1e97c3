"""The gain network, which tells speech from noise in mel powers by sound alone."""

from pathlib import Path

# The shipped ones are from `python -m recipes gain`, and the adapters from `python -m recipes adapter`.
GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE = MODEL_FILES = "gain.onnx", "phone-states.npz", "refiner.onnx"
WHISPER_BASE = "4c1a71b18c1ee7c2"
"""Its fingerprint. Frame models and new adapters borrow its adapter's gain network."""


def adapter_file(folder: Path, checkpoint: str, base: str = "") -> Path:
    """Where a folder of models keeps the adapter for the checkpoint with that fingerprint.

    If there is none, and a `base` checkpoint is named, it is the file of that one.
    """
    own = folder / f"adapter-{checkpoint}.npz"
    return adapter_file(folder, base) if base and not own.exists() else own
