"""HTK's Standard Lattice Format."""

import re
from collections.abc import Sequence

from asr.records import Arc

_NULL_WORD = "!NULL"
_SPECIAL = re.compile(r"""[\\"'=#]""")
_BLANK = re.compile(r"\s")


def format_slf(arcs: Sequence[Arc], utterance: str) -> str:
    """One stored lattice, with words on the links. Its language scores are weighted already."""
    times = {arc.target: arc.end_s for arc in arcs} | {arc.source: arc.start_s for arc in arcs}
    node_count = max(times, default=0) + 1
    lines = ["VERSION=1.0", f"UTTERANCE={_escape(utterance)}", "lmscale=1.0", f"N={node_count} L={len(arcs)}"]
    lines += [f"I={node} t={times.get(node, 0):.2f}" for node in range(node_count)]
    lines += [
        f"J={index} S={arc.source} E={arc.target} W={_escape(arc.word) or _NULL_WORD} "
        f"a={arc.acoustic:.4f} l={arc.language:.4f} p={arc.posterior:.6g}"
        for index, arc in enumerate(arcs)
    ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    """A backslash goes before what has a meaning in the format, and blanks become octal bytes."""
    quoted = _SPECIAL.sub(r"\\\g<0>", text)
    return _BLANK.sub(lambda blank: "".join(f"\\{byte:03o}" for byte in blank[0].encode()), quoted)
