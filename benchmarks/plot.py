"""The README's chart of errors against core-hours."""

from html import escape

from jobs.analysis.plots import Axis

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 640, 360, 56, 600, 20, 308
_COLOURS = ("#0b62c4", "#b4500a", "#2e7d32", "#6a1b9a")


def plot(points: dict[str, tuple[float, float]]) -> str:
    """An SVG of each system's core-hours and errors, with a line for Rehear and for each peer."""

    def text(x: float, y: float, content: str, anchor: str = "middle", colour: str = "#333") -> str:
        return (
            f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{escape(content)}</text>'
        )

    costs, wers = (Axis.covering("", 0, max(values)) for values in zip(*points.values(), strict=True))
    x_of, y_of = costs.scale(_LEFT, _RIGHT), wers.scale(_BOTTOM, _TOP)
    marks = [text(x_of(cost), _BOTTOM + 18, f"{cost:g}") for cost in costs.ticks]
    for wer in wers.ticks:
        marks.append(f'<path d="M{_LEFT} {y_of(wer):.0f}H{_RIGHT}" stroke="#ddd"/>')
        marks.append(text(_LEFT - 8, y_of(wer) + 4, f"{wer:g}", "end"))
    marks.append(text((_LEFT + _RIGHT) / 2, _HEIGHT - 12, "Core-hours for 100 hours of audio"))
    marks.append(f'<g transform="rotate(-90)">{text(-(_TOP + _BOTTOM) / 2, 18, "Word error rate, %")}</g>')
    lines: dict[str, list[tuple[float, float, str]]] = {}
    for name, (cost, wer) in points.items():
        peer, _, label = name.rpartition(":")
        lines.setdefault(peer or "Rehear", []).append((x_of(cost), y_of(wer), label.removeprefix("preset=")))
    for row, (system, own) in enumerate(lines.items()):
        line, colour = " ".join(f"{x},{y}" for x, y, _ in own), _COLOURS[row % len(_COLOURS)]
        marks.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        marks.append(text(_RIGHT, _BOTTOM - 18 * (len(lines) - row) + 8, system, "end", colour))
        for x, y, label in own:
            marks.append(f'<circle cx="{x}" cy="{y}" r="4" fill="{colour}"/>')
            marks.append(text(x + 6, y - 7, label, "start", colour))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
        'font-family="sans-serif" font-size="13"><title>Word error rate against core-hours</title>\n'
        '<rect width="100%" height="100%" fill="#fff"/>\n' + "\n".join(marks) + "\n</svg>\n"
    )
