"""Draws times against table size, both on logarithmic scales, as an SVG picture."""

import math
from xml.sax.saxutils import escape

WIDTH, HEIGHT = 760, 400
LEFT, RIGHT, TOP, BOTTOM = 70, 480, 20, 350
OURS, THEIRS = "#1a66b3", "#8a8a8a"
LINE_HEIGHT = 15


def _text(x: float, y: float, text: str, anchor: str = "start", colour: str = "#333") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}">{escape(text)}</text>'


def chart(sizes: list[int], lines: dict[str, list[float]]) -> str:
    """`lines` has the seconds for each size. Those whose names start with sync_pull stand out."""
    times = [seconds for line in lines.values() for seconds in line]
    least, most = math.floor(math.log10(min(times))), math.ceil(math.log10(max(times)))

    def x_of(rows: int) -> float:
        return LEFT + (RIGHT - LEFT) * math.log(rows / sizes[0]) / math.log(sizes[-1] / sizes[0])

    def y_of(seconds: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * (math.log10(seconds) - least) / (most - least)

    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}"'
             ' font-family="sans-serif" font-size="13">', '<rect width="100%" height="100%" fill="white"/>']
    for seconds in (10.0 ** power for power in range(least, most + 1)):
        parts += [f'<path d="M{LEFT} {y_of(seconds):.0f}H{RIGHT}" stroke="#ddd"/>',
                  _text(LEFT - 10, y_of(seconds) + 4, f"{seconds:g} s", "end")]
    parts += [_text(x_of(rows), BOTTOM + 25, f"{rows:,} rows", "middle") for rows in sizes]
    label_y = 0.0
    for name, line in sorted(lines.items(), key=lambda item: -item[1][-1]):
        colour = OURS if name.startswith("sync_pull") else THEIRS
        points = " ".join(f"{x_of(rows):.0f},{y_of(seconds):.0f}" for rows, seconds in zip(sizes, line))
        label_y = max(y_of(line[-1]) + 4, label_y + LINE_HEIGHT)
        parts += [f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2"/>',
                  _text(RIGHT + 8, label_y, name, colour=colour)]
    return "\n".join([*parts, "</svg>\n"])
