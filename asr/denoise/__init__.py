"""The gain network, which tells speech from noise in mel powers by sound alone."""

from pathlib import Path

GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE = MODEL_FILES = "gain.onnx", "phone-states.npz", "refiner.onnx"
LENDER = "4c1a71b18c1ee7c2"
"""whisper-base's fingerprint. Frame models and new adapters borrow its adapter's gain network."""


def adapter_file(folder: Path, checkpoint: str) -> Path:
    """Where a folder of models keeps the adapter for the checkpoint with that fingerprint."""
    return folder / f"adapter-{checkpoint}.npz"
