"""Which models enhancement works with. Light to import, so that planning can ask."""

from pathlib import Path

from asr.errors import ModelError
from asr.hmm.model import read_header
from asr.settings.hmm import HmmSettings, SearchSettings


def enhancement_notice(front_end: str, *, filtered: bool = False) -> str | None:
    """What such a model has to do without, if anything."""
    if front_end == "mfcc" and not filtered:
        return None
    cause = "a channel filter" if front_end == "mfcc" else f"the {front_end} front end"
    return (
        f"{cause} allows no enhancement: wiener, compensation, vts, snr, ekf, iekf, uncertainty decoding "
        "and feedback all need plain mfcc, so this model decodes once, on the audio as it is"
    )


def check_enhancement(folder: Path, settings: HmmSettings) -> HmmSettings:
    """The settings to decode with. Where a model allows no enhancement, only the defaults give way."""
    header = read_header(folder)
    notice = enhancement_notice(header.front_end, filtered=header.filtered)
    if notice is None or settings.method == "none":
        return settings
    if asked := settings.model_dump(exclude_defaults=True, exclude=set(SearchSettings.model_fields)):
        raise ModelError(f"{folder}: {notice}. Remove {', '.join(asked)} from [hmm].")
    return settings.model_copy(update={"method": "none"})
