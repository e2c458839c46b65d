"""The look of every figure, and its export. Importing this loads matplotlib, which takes a good part of a second."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers; markers keep series apart in grey print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "os^Dv"
MUTED = "#5b6570"

_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": "#8a939c",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e2e6ea",
    "legend.frameon": False,
    # Words stay words, to be searched and read aloud, and the same result gives the same bytes.
    "svg.fonttype": "none",
    "svg.hashsalt": "pricebound",
}


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches. Draw and export it inside the block."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # An SVG is shown in the reader's fonts, so a letter that ours lacks is no loss.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width, height), layout="constrained")


def export(figure: Figure, file_format: str) -> bytes:
    """The figure as `svg`, `png` or `pdf`."""
    output = io.BytesIO()
    figure.savefig(output, format=file_format, dpi=150, metadata={"Date": None} if file_format == "svg" else None)
    return output.getvalue()


def plain(text: str, width: int) -> str:
    """A caller's words made safe to draw: no mathematics, no control characters, and lines of at most `width`."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, width).replace("$", r"\$")
