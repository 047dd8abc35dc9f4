"""Seconds against unknowns on logarithmic axes, as SVG."""

import math

UNKNOWNS = (30_000, 100_000, 300_000, 1_000_000)
SECONDS = (0.1, 1, 10, 100)
COLOURS = ("#0072b2", "#d55e00", "#009e73")
LEFT, RIGHT, BOTTOM, TOP = 60, 470, 290, 20

Curve = list[tuple[float, float]]


def place(value: float, ticks: tuple[float, ...], first: int, last: int) -> float:
    return round(first + (last - first) * math.log(value / ticks[0]) / math.log(ticks[-1] / ticks[0]), 1)


def x(unknowns: float) -> float:
    return place(unknowns, UNKNOWNS, LEFT, RIGHT)


def y(seconds: float) -> float:
    return place(seconds, SECONDS, BOTTOM, TOP)


def text(left: float, base: float, words: str, style: str = "") -> str:
    return f'<text x="{left}" y="{base}" {style}>{words}</text>'


def plot(problems: dict[str, tuple[Curve, Curve]]) -> str:
    """For each problem, ddschur's curve and MUMPS's."""
    dashes = ("", 'stroke-dasharray="6 4"')
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" width="660" height="335" font-family="sans-serif" font-size="14">',
        '<rect width="100%" height="100%" fill="white"/>',
        text((LEFT + RIGHT) / 2, BOTTOM + 38, "unknowns", 'text-anchor="middle"'),
    ]
    for size in UNKNOWNS:
        parts.append(f'<path d="M{x(size)} {TOP}V{BOTTOM}" stroke="#ddd"/>')
        parts.append(text(x(size), BOTTOM + 18, f"{size:,}", 'text-anchor="middle"'))
    for seconds in SECONDS:
        parts.append(f'<path d="M{LEFT} {y(seconds)}H{RIGHT}" stroke="#ddd"/>')
        parts.append(text(LEFT - 6, y(seconds) + 5, f"{seconds} s", 'text-anchor="end"'))
    for row, (solver, dash) in enumerate(zip(("ddschur", "MUMPS"), dashes)):
        parts.append(f'<path d="M{RIGHT + 20} {40 + 22 * row}h30" stroke="black" stroke-width="2" {dash}/>')
        parts.append(text(RIGHT + 58, 45 + 22 * row, solver))
    for row, ((name, curves), colour) in enumerate(zip(problems.items(), COLOURS, strict=True)):
        parts.append(text(RIGHT + 20, 105 + 22 * row, name, f'fill="{colour}"'))
        for curve, dash in zip(curves, dashes):
            points = " ".join(f"{x(size)},{y(seconds)}" for size, seconds in curve)
            parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2" {dash}/>')
    return "\n".join([*parts, "</svg>\n"])
