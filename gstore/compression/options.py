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
# The options that are positive integers, with the most that each may be. None leaves them to the codec.
_MOST = {"min_arcs": 2**63 - 1, "hashes": 64}
_COUNTS = {"cliques": ("hashes",), "dense": ("hashes", "min_arcs"), "bicliques": ("min_arcs",)}

CODECS = tuple(_CHOICES)


def check_options(codec: str, options: dict[str, Any]) -> dict[str, Any]:
    """All of a codec's options: the given ones, if they are valid, and the defaults of the rest."""
    if codec not in CODECS:
        raise InputError(f"there is no codec {codec!r}{suggestion(codec, CODECS)}")
    choices = _CHOICES[codec]
    settings: dict[str, Any] = {name: values[0] for name, values in choices.items()}
    settings |= dict.fromkeys(_COUNTS.get(codec, ()))
    for name, value in options.items():
        if name not in settings:
            raise InputError(f"the codec {codec!r} has no option {name!r}{suggestion(name, settings)}")
        if value is None:
            continue
        if name in choices and value not in choices[name]:
            raise InputError(f"there is no {name} {value!r}{suggestion(value, choices[name])}")
        if name in _MOST and (type(value) is not int or value < 1):
            raise InputError(f"{name} must be a positive integer, not {value!r}")
        if name in _MOST and value > _MOST[name]:
            raise InputError(f"{name} must be a positive integer of at most {_MOST[name]}, not {value!r}")
        settings[name] = value
    if codec == "cliques" and settings["hashes"]:
        if options.get("grouping") not in (None, "minhash"):
            raise InputError(f"hashes is for the grouping 'minhash', not {options['grouping']!r}")
        settings["grouping"] = "minhash"
    return settings


def is_greedy_cover(header: dict[str, Any]) -> bool:
    """Whether a layer's header shows that the codec `cliques` gave up on listing all maximal cliques."""
    return header["codec"] == "cliques" and "mutual" in header["halves"] and not header.get("maximal")
