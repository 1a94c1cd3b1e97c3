"""The clips of known speakers in a folder. Light to import."""

import os
import unicodedata
from pathlib import Path

from asr.errors import ModelError

_SUFFIXES = frozenset(
    ".wav .flac .mp3 .ogg .oga .opus .m4a .aac .wma .aif .aiff .amr .caf .sph .mp4 .mov .mkv .webm".split()  # noqa: SIM905
)


def voice_clips(folder: str) -> list[tuple[str, Path]]:
    """Each clip and whose it is: `Ada.wav` and `Ada/call.mp3` are Ada's."""
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise ModelError(f"{folder}: no such folder of voices")
    clips = []
    for path in sorted([*root.glob("*"), *root.glob("*/*")]):
        parts = path.relative_to(root).parts
        if path.suffix.lower() in _SUFFIXES and path.is_file() and not any(p.startswith(".") for p in parts):
            name = os.fsencode(parts[0] if parts[1:] else path.stem).decode(errors="replace")
            clips.append((" ".join(unicodedata.normalize("NFC", name).split()) or "_", path))
    if not clips:
        raise ModelError(f"{folder} holds no audio: put a clip of each speaker there, such as Ada.wav")
    return clips
