"""Formats that telephone systems write without a header, so that only the extension tells what they are."""

import re
from typing import NamedTuple


class Headerless(NamedTuple):
    """`format` is FFmpeg's name. `bits` a sample matter only to G.726."""

    format: str
    rate: int = 8000
    bits: int = 4


VOX = Headerless("VOX_ADPCM")  # libsndfile's name, as FFmpeg has no demuxer for it

_BY_EXTENSION = {
    **dict.fromkeys(("ul", "ulw", "ulaw", "mulaw", "pcmu", "g711u"), Headerless("mulaw")),
    **dict.fromkeys(("al", "alw", "alaw", "pcma", "g711a"), Headerless("alaw")),
    **dict.fromkeys(("sln", "slin"), Headerless("s16le")),
    **dict.fromkeys(("g723", "g7231", "g723_1"), Headerless("g723_1")),
    **dict.fromkeys(("g729", "g729a"), Headerless("g729")),
    **{name: Headerless(name) for name in ("gsm", "g722", "g728")},
    # Asterisk packs G.726 as RFC 3551 does.
    **{f"g726-{8 * bits}": Headerless("g726le", bits=bits) for bits in (2, 3, 4, 5)},
    **{
        f"{name}{rate // 1000}": Headerless("s16le", rate)
        for name in ("sln", "slin")
        for rate in (8000, 12000, 16000, 24000, 32000, 44100, 48000, 96000, 192000)
    },
    "g726": Headerless("g726le"),
    "vox": VOX,
}


def by_extension(name: str) -> Headerless | None:
    """An excerpt's name ends in `#t=START,END`."""
    return _BY_EXTENSION.get(re.sub(r"#t=[\d.,]*$", "", name).lower().rpartition(".")[2])
