"""Small charts as SVG, which needs no plotting library and sits inside a page."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

_WIDTH, _HEIGHT = 380, 270
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 366, 34, 226
_MARK, _GRID, _INK = "#2f6db5", "#e1e4e8", "#444c56"


class Axis(NamedTuple):
    label: str
    ticks: Sequence[float]

    @staticmethod
    def covering(label: str, low: float, high: float, *, least_step: float = 1) -> "Axis":
        """With about five round ticks."""
        rough = max((high - low) / 5, least_step)
        unit = 10 ** math.floor(math.log10(rough))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
        first = math.floor(low / step)
        return Axis(label, [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)])

    def scale(self, start: float, end: float) -> Callable[[float], float]:
        low, high = self.ticks[0], self.ticks[-1]
        return lambda value: round(start + (value - low) / (high - low) * (end - start), 1)


def share_axis(label: str) -> Axis:
    return Axis(label, [0, 0.2, 0.4, 0.6, 0.8, 1])


class Chart:
    def __init__(self, title: str, x_axis: Axis, y_axis: Axis) -> None:
        self.title, self.x_axis, self.y_axis = title, x_axis, y_axis
        self._x, self._y = x_axis.scale(_LEFT, _RIGHT), y_axis.scale(_BOTTOM, _TOP)

    def bars(self, heights: dict[float, float], width: float) -> str:
        """`heights` has each bar's left edge as its key."""
        return self._svg(
            "".join(
                f'<rect x="{self._x(left) + 0.5}" width="{self._x(left + width) - self._x(left) - 1:.1f}" '
                f'y="{self._y(height)}" height="{_BOTTOM - self._y(height):.1f}" fill="{_MARK}">'
                f"<title>{left:g} to {left + width:g}: {height:,}</title></rect>"
                for left, height in heights.items()
            )
        )

    def line(self, points: Sequence[tuple[float, float, int]], unit: str, *, diagonal: bool = False) -> str:
        """Each point is x, y and how many of `unit` lie behind it, which sets its size."""
        ideal = f'<path d="M{_LEFT} {_BOTTOM}L{_RIGHT} {_TOP}" stroke="{_INK}" stroke-dasharray="4"/>'
        path = " ".join(f"{self._x(x)},{self._y(y)}" for x, y, _ in points)
        most = max((count for _, _, count in points), default=1)
        dots = "".join(
            f'<circle cx="{self._x(x)}" cy="{self._y(y)}" r="{2 + 4 * math.sqrt(count / most):.1f}" '
            f'fill="{_MARK}"><title>{x:.3g}: {y:.2f} ({count:,} {escape(unit)})</title></circle>'
            for x, y, count in points
        )
        return self._svg(f'{ideal * diagonal}<polyline points="{path}" fill="none" stroke="{_MARK}"/>{dots}')

    def _svg(self, marks: str) -> str:
        grid = "".join(
            f'<path d="M{_LEFT} {self._y(tick)}H{_RIGHT}" stroke="{_GRID}"/>'
            f'<text x="{_LEFT - 6}" y="{self._y(tick) + 4}" text-anchor="end">{_short(tick)}</text>'
            for tick in self.y_axis.ticks
        )
        ticks = "".join(
            f'<text x="{self._x(tick)}" y="{_BOTTOM + 16}">{_short(tick)}</text>'
            for tick in self.x_axis.ticks
        )
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" '
            f'aria-label="{escape(self.title)}" font-family="system-ui, sans-serif" font-size="11" '
            f'text-anchor="middle" fill="{_INK}"><rect width="100%" height="100%" fill="#fff"/>'
            f'<text x="{_WIDTH / 2}" y="18" font-size="13" font-weight="600">{escape(self.title)}</text>'
            f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_HEIGHT - 8}">{escape(self.x_axis.label)}</text>'
            f'<text transform="translate(16 {(_TOP + _BOTTOM) / 2}) rotate(-90)">{escape(self.y_axis.label)}'
            f"</text>{grid}{ticks}{marks}</svg>"
        )


def _short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"
