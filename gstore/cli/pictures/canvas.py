"""A figure that becomes a file. Users' text is drawn as it is, never as a formula."""

import contextlib
import importlib.util
import warnings
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from gstore.errors import Error, InputError
from gstore.formats.spelling import printable
from gstore.formats.writers.target import open_target

# Okabe and Ito's colours, which suit colour-blind eyes, and then a few more.
COLORS = [
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
    "#7f5fc0",
    "#8c6d31",
    "#97c34d",
]
GREY = "#9aa0a6"
DOTS_PER_INCH = 130

_LONGEST_CAPTION = 28
_SETTINGS: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gstore",
}
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def caption_of(value: object) -> str:
    text = printable(str(value))
    return text if len(text) <= _LONGEST_CAPTION else text[: _LONGEST_CAPTION - 1] + "…"


@contextlib.contextmanager
def picture(file: str) -> Iterator[Any]:
    """Gives a figure to draw on, and then saves it. The same drawing gives the same file."""
    kind = PurePath(file).suffix.lower()[1:]
    if kind not in _UNDATED:
        raise InputError("a picture's name must end in .png, .svg or .pdf", file)
    if importlib.util.find_spec("matplotlib") is None:
        raise Error("drawing needs matplotlib, which is not installed: pip install matplotlib")
    import matplotlib
    from matplotlib.figure import Figure

    with open_target(file) as target, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(dpi=DOTS_PER_INCH, layout="constrained")
        yield figure
        figure.savefig(target, format=kind, facecolor="white", metadata=_UNDATED[kind])
