"""Columns of many shapes, each long enough for the encoding that it is meant for."""

import datetime
import math
import random

SIZE = 20_000

_SYLLABLES = [first + second for first in "bdklmnrstvç" for second in "aeiou"]
_ZONES = [datetime.timezone(datetime.timedelta(minutes=minutes)) for minutes in (0, 90, -480)]
_START = datetime.datetime(2020, 1, 1)


def _words(rng, count):
    return ["".join(rng.choices(_SYLLABLES, k=rng.randint(1, 4))) for _ in range(count)]


def _texts(rng, size):
    words = _words(rng, 300)
    return [
        " ".join(rng.choices(words, k=rng.randint(0, 7))) + f" {row}" * (row % 9 > 0) for row in range(size)
    ]


def _urls(rng, size):
    hosts, words = _words(rng, 40), _words(rng, 300)
    return [f"https://{rng.choice(hosts)}.example/{rng.choice(words)}/{row}" for row in range(size)]


def _decimals(rng, size):
    odd = [math.nan, math.inf, -0.0, 1 / 3, 1e300]
    return [rng.choice(odd) if row % 400 < 2 else rng.randint(-(10**6), 10**6) / 1000 for row in range(size)]


def _each(make):
    return lambda rng, size: [make(rng) for _ in range(size)]


# Each with encodings that its layout must have.
SHAPES = {
    "rising": (lambda rng, size: list(range(-5, 7 * size - 5, 7)), {"linear"}),
    "with gaps": (lambda rng, size: sorted(rng.sample(range(-5, size + size // 20), size)), {"skipping"}),
    "ints": (_each(lambda rng: rng.randint(-(2**63), 2**63 - 1)), {"packed"}),
    "few ints": (_each(lambda rng: rng.choice([-(2**62) - 1, 0, 5, 10**15])), {"lookup"}),
    "booleans": (_each(lambda rng: rng.random() < 0.3), {"packed"}),
    "decimals": (_decimals, {"decimals", "exceptions"}),
    "floats": (_each(lambda rng: rng.gauss(0, 1)), {"split"}),
    "few floats": (_each(lambda rng: rng.choice([1 / 3, -math.pi, 2 / 7, math.nan])), {"bits", "lookup"}),
    "dates": (_each(lambda rng: datetime.date.fromordinal(rng.randint(1, 3_652_059))), {"packed"}),
    "seconds": (_each(lambda rng: _START + datetime.timedelta(seconds=rng.randrange(10**8))), {"scaled"}),
    "zoned": (
        _each(lambda rng: _START.replace(microsecond=rng.randrange(10**6), tzinfo=rng.choice(_ZONES))),
        {"zoned"},
    ),
    "times": (_each(lambda rng: datetime.time(rng.randrange(24), rng.randrange(60))), {"scaled"}),
    "durations": (_each(lambda rng: datetime.timedelta(rng.randint(-9999, 9999))), {"scaled"}),
    "categories": (
        lambda rng, size: rng.choices(["", *_words(rng, 200)], k=size),
        {"dictionary", "deflated"},
    ),
    "texts": (_texts, {"tokens"}),
    "repeated urls": (
        lambda rng, size: rng.choices(_urls(rng, size * 3 // 4), k=size),
        {"dictionary", "prefixes"},
    ),
    "urls": (_urls, {"tokens"}),
    "noise": (_each(lambda rng: rng.randbytes(rng.randint(8, 40))), {"plain"}),
    "tags": (
        _each(lambda rng: rng.choices([*_SYLLABLES, None], k=rng.randint(0, 4))),
        {"lists", "dictionary", "masked"},
    ),
    "embeddings": (_each(lambda rng: [rng.randint(0, 99) / 100 for _ in range(10)]), {"lists", "decimals"}),
    "mixed": (
        _each(lambda rng: rng.choice([1, 1.0, True, "\ud800", [1, "a", [2]], rng.random()])),
        {"mixed"},
    ),
}


def sample(shape, size=SIZE, seed=0):
    return SHAPES[shape][0](random.Random(seed), size)
