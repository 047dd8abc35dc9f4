"""A bar chart of ratios, as SVG."""

import math

WIDTH = 640
ROW_HEIGHT = 26
TICKS = (0.0625, 0.125, 0.25, 0.5, 1, 2, 4, 8)


def x(ratio: float) -> float:
    """A bar ends at the edge of the axis, and its label says how far it would go."""
    return round(385 + 60 * math.log2(min(max(ratio, TICKS[0]), TICKS[-1])), 1)


def bar(name: str, ratio: float, top: int) -> str:
    left, right = sorted((x(1), x(ratio)))
    colour = "#0072b2" if ratio < 1 else "#d55e00"
    return (
        f'<rect x="{left}" y="{top}" width="{right - left:.1f}" height="18" fill="{colour}"/>'
        f'<text x="20" y="{top + 14}">{name}</text><text x="{right + 6}" y="{top + 14}">{ratio:.2f}</text>'
    )


def plot(title: str, groups: dict[str, dict[str, float]]) -> str:
    """Bars from 1 on a logarithmic axis, under a heading for each group."""
    bottom = 45 + ROW_HEIGHT * sum(1 + len(ratios) for ratios in groups.values())
    size = f'width="{WIDTH}" height="{bottom + 30}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="{x(1)}" y="22" text-anchor="middle">{title}</text>',
    ]
    for tick in TICKS:
        parts.append(f'<path d="M{x(tick)} 35V{bottom}" stroke="{"black" if tick == 1 else "#ddd"}"/>')
        parts.append(f'<text x="{x(tick)}" y="{bottom + 18}" text-anchor="middle">{tick}</text>')
    tops = iter(range(43, bottom, ROW_HEIGHT))
    for heading, ratios in groups.items():
        parts.append(f'<text x="10" y="{next(tops) + 14}" font-weight="bold">{heading}</text>')
        parts += [bar(name, ratio, next(tops)) for name, ratio in ratios.items()]
    return "\n".join([*parts, "</svg>\n"])
