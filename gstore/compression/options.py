"""The codecs' names and options."""

from typing import Any

from gstore.errors import InputError, suggestion

# Each option's choices, of which the first is the default.
_CHOICES: dict[str, dict[str, tuple[str, ...]]] = {
    "auto": {},
    "cliques": {"grouping": ("ratio", "frequency", "size", "minhash")},
    "dense": {
        "objective": ("arcs", "clique", "intersection"),
        "traveler": ("deepest", "sharing"),
        "grouping": ("sources", "centers"),
    },
    "bicliques": {},
    "bitmap": {},
    "rows": {},
}
_TAKE_MIN_ARCS = ("dense", "bicliques")

CODECS = tuple(_CHOICES)


def check_options(codec: str, options: dict[str, Any]) -> dict[str, Any]:
    """All of a codec's options: the given ones, if they are valid, and the defaults of the rest."""
    if codec not in CODECS:
        raise InputError(f"there is no codec {codec!r}{suggestion(codec, CODECS)}")
    choices = _CHOICES[codec]
    settings: dict[str, Any] = {name: values[0] for name, values in choices.items()}
    if codec in _TAKE_MIN_ARCS:
        settings["min_arcs"] = None
    for name, value in options.items():
        if name not in settings:
            raise InputError(f"the codec {codec!r} has no option {name!r}{suggestion(name, settings)}")
        if value is None:
            continue
        if name in choices and value not in choices[name]:
            raise InputError(f"there is no {name} {value!r}{suggestion(value, choices[name])}")
        if name == "min_arcs" and (type(value) is not int or not 0 < value < 2**63):
            raise InputError(f"min_arcs must be a positive integer, not {value!r}")
        settings[name] = value
    return settings
