"""Arrays of floats, which come back bit for bit.

Most floats in files were written as decimals. Those are stored as integers over a power of ten, with the few
others apart, after ALP (Afroozeh, Kuffó and Boncz, SIGMOD 2024). The rest are stored by their bits.
"""

import math
import struct

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.storage.columns.integers import (
    FEW_VALUES,
    WORTHWHILE,
    encode_ints,
    encode_plainly,
    lookup_bits,
)
from gstore.storage.columns.layout import Layout, Numbers, encoding
from gstore.storage.columns.row_sets import RowSet
from gstore.storage.packed import BLOCK, sample_bits, sampled_rows

_MOST_DIGITS = 18
_BITS_OF_EXCEPTION = 96
_FRACTION_BITS = 52
_AS_BITS, _AS_FLOAT = struct.Struct("q").pack, struct.Struct("d").unpack


def encode_floats(values: np.ndarray, budget: Budget) -> Layout:
    bits = values.view(np.int64)
    if len(values) <= FEW_VALUES:
        return Layout(Bits, encode_plainly(bits, budget))
    sample = values[sampled_rows(len(values))]
    words = sample.view(np.int64)
    whole_bits = min(_scaled_bits(words), lookup_bits(words, len(values)))
    heads, fractions = _heads(words), _fractions(words)
    split_bits = min(sample_bits(heads), lookup_bits(heads, len(values))) + _scaled_bits(fractions)
    some = (
        sample[: len(sample) // BLOCK * BLOCK].reshape(-1, BLOCK)[::8].ravel()
        if len(sample) > 32 * BLOCK
        else sample
    )
    decimal_bits, digits = min((_decimal_bits(some, digits), digits) for digits in range(_MOST_DIGITS + 1))
    if WORTHWHILE * decimal_bits <= min(whole_bits, split_bits) and decimal_bits < _FRACTION_BITS:
        return _encode_decimals(values, digits, budget)
    if split_bits < whole_bits - 3:
        halves = (spill.elementwise(half, bits, budget=budget) for half in (_heads, _fractions))
        return Layout(Bits, Layout(Split, *(encode_ints(half, budget) for half in halves)))
    return Layout(Bits, encode_ints(bits, budget))


def _heads(words: np.ndarray) -> np.ndarray:
    """The sign and the exponent."""
    return (words >> _FRACTION_BITS).astype(np.int16)


def _fractions(words: np.ndarray) -> np.ndarray:
    return words & (1 << _FRACTION_BITS) - 1


def _scaled_bits(words: np.ndarray) -> float:
    """Floats that once had 32 bits end in zeros."""
    ones = int(np.bitwise_or.reduce(words))
    return sample_bits(words >> max((ones & -ones).bit_length() - 1, 0))


def _numerators(values: np.ndarray, digits: int) -> np.ndarray:
    with np.errstate(all="ignore"):
        scaled = np.rint(values * 10.0**digits)
        return np.where(np.abs(scaled) < 2.0**53, scaled, 0).astype(np.int64)


def _are_inexact(values: np.ndarray, numerators: np.ndarray, digits: int) -> np.ndarray:
    return (numerators / 10.0**digits).view(np.int64) != values.view(np.int64)


def _decimal_bits(sample: np.ndarray, digits: int) -> float:
    numerators = _numerators(sample, digits)
    exact = numerators[~_are_inexact(sample, numerators, digits)]
    if 2 * len(exact) <= len(sample):
        return math.inf
    return sample_bits(exact) + _BITS_OF_EXCEPTION * (1 - len(exact) / len(sample))


def _encode_decimals(values: np.ndarray, digits: int, budget: Budget) -> Layout:
    numerators = spill.elementwise(lambda piece: _numerators(piece, digits), values, budget=budget)
    inexact = spill.elementwise(lambda *pair: _are_inexact(*pair, digits), values, numerators, budget=budget)  # type: ignore[call-arg]
    if not len(rows := np.flatnonzero(inexact)):
        return Layout(Decimals, encode_ints(numerators, budget), digits)
    # An exception repeats the number before it, and so widens no block.
    run_starts = np.maximum.accumulate(np.where(np.diff(rows, prepend=-2) > 1, rows, 0))
    numerators[rows] = numerators[np.where(run_starts > 0, run_starts - 1, inexact.argmin())]
    decimals = Layout(Decimals, encode_ints(numerators, budget), digits)
    others = Layout(Bits, encode_ints(values[rows].view(np.int64), budget))
    return Layout(Exceptions, decimals, encode_plainly(rows, budget), others)


@encoding("bits")
class Bits:
    def __init__(self, words: Numbers) -> None:
        self.size = words.size
        self._words = words

    def get(self, row: int) -> float:
        return _AS_FLOAT(_AS_BITS(self._words.get(row)))[0]

    def span(self, start: int, stop: int) -> np.ndarray:
        return self._words.span(start, stop).view(np.float64)

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._words.take(rows).view(np.float64)


@encoding("split")
class Split:
    """Words in two parts, since signs and exponents take few values that lie far apart."""

    def __init__(self, heads: Numbers, fractions: Numbers) -> None:
        self.size = heads.size
        self._heads = heads
        self._fractions = fractions

    def get(self, row: int) -> int:
        return self._heads.get(row) << _FRACTION_BITS | self._fractions.get(row)

    def span(self, start: int, stop: int) -> np.ndarray:
        return self._heads.span(start, stop) << _FRACTION_BITS | self._fractions.span(start, stop)

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._heads.take(rows) << _FRACTION_BITS | self._fractions.take(rows)


@encoding("decimals")
class Decimals:
    def __init__(self, numerators: Numbers, digits: int) -> None:
        self.size = numerators.size
        self._numerators = numerators
        self._denominator = 10.0**digits

    def get(self, row: int) -> float:
        return self._numerators.get(row) / self._denominator

    def span(self, start: int, stop: int) -> np.ndarray:
        return self._numerators.span(start, stop) / self._denominator

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._numerators.take(rows) / self._denominator


@encoding("exceptions")
class Exceptions:
    """`numbers`, with `others` in place of some rows."""

    def __init__(self, numbers: Numbers, rows: Numbers, others: Numbers) -> None:
        self.size = numbers.size
        self._numbers = numbers
        self._rows = RowSet(rows)
        self._others = others

    def get(self, row: int) -> float:
        return self._numbers.get(row) if (place := self._rows.place(row)) < 0 else self._others.get(place)

    def span(self, start: int, stop: int) -> np.ndarray:
        values, (hits, places) = self._numbers.span(start, stop), self._rows.within(start, stop)
        values[hits] = self._others.span(places.start, places.stop)
        return values

    def take(self, rows: np.ndarray) -> np.ndarray:
        values, (hits, places) = self._numbers.take(rows), self._rows.among(rows)
        values[hits] = self._others.take(places)
        return values
