"""The gain network, which tells speech from noise in mel powers by sound alone."""

from pathlib import Path

GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE = MODEL_FILES = "gain.onnx", "phone-states.npz", "refiner.onnx"


def adapter_file(folder: Path, checkpoint: str) -> Path:
    """Where a folder of models keeps the adapter for the checkpoint with that fingerprint."""
    return folder / f"adapter-{checkpoint}.npz"
