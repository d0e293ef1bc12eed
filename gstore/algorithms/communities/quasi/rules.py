"""The definitions of density, quality and redundancy, in the integers that kernels can use exactly."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gstore.runtime.jit import kernel

_DIGIT_BITS = 20
_DENOMINATOR_BITS = 40


class Rules(NamedTuple):
    least_degree: np.ndarray  # By size: what each member needs in a dense layer.
    largest_size: np.ndarray  # By degree: the largest set in which it is enough.
    min_size: int
    min_layers: int
    overlap: float  # From which a cluster is redundant. The float serves estimates, and the fraction decides.
    overlap_numerator: int
    overlap_denominator: int
    least_shared: int  # With fewer nodes in common, no cluster is redundant to another.


class Cluster(NamedTuple):
    """Sorts in the order of the answer. Unequal qualities differ by far more than a float's rounding."""

    minus_quality: float
    members: tuple[int, ...]  # Rising.


def fraction_meant(number: float) -> Fraction:
    """The fraction that was written as this positive float: 3/5 for 0.6, and 5/6 for 5/6."""
    simple = Fraction(number).limit_denominator(10**6)
    if float(simple) == number:
        return simple
    return max(Fraction(repr(number)).limit_denominator(10**12), Fraction(1, 10**12))


def rules_of(gamma: Fraction, min_size: int, min_layers: int, redundancy: Fraction, top_degree: int) -> Rules:
    """The rules for layers in which no set has a least degree above `top_degree`."""
    largest_size = [math.floor(degree / gamma) + 1 for degree in range(top_degree + 2)]
    least_degree = [math.ceil(gamma * (size - 1)) for size in range(max(largest_size[-1], min_size) + 2)]
    shared_arcs = redundancy * min_size * least_degree[min_size]
    least_shared = next(count for count in range(2, min_size + 2) if count * (count - 1) >= shared_arcs)
    tables = np.array(least_degree, np.int64), np.array(largest_size, np.int64)
    return Rules(
        *tables, min_size, min_layers, float(redundancy), *redundancy.as_integer_ratio(), least_shared
    )


def least_score(quality: float, size: int) -> int:
    """The least score with which a set of this size reaches the quality."""
    score = math.floor(quality * (size - 1) / size)
    return score if score * size / (size - 1) >= quality else score + 1


@kernel(inner=True)
def quality_of(score: int, size: int) -> float:
    return score * size / (size - 1)


@kernel(inner=True)
def is_redundant(rules: Rules, shared: np.ndarray, edges: np.ndarray, layers: int) -> bool:
    """Whether the mean of `shared[i] / edges[i]` over the first `layers` places reaches the overlap.

    A common denominator could overflow, so the fractions are expanded digit by digit, as in long division,
    until the sign of the difference shows. `shared` is left holding remainders.
    """
    denominator = rules.overlap_denominator
    whole, remainder = divmod(-rules.overlap_numerator * layers, denominator)
    for _ in range((layers + 2) * _DENOMINATOR_BITS // _DIGIT_BITS):
        for layer in range(layers):
            whole += shared[layer] // edges[layer]
            shared[layer] = (shared[layer] % edges[layer]) << _DIGIT_BITS
        # The remainders add less than 1 each.
        if whole >= 0 or whole + layers + 1 <= 0:
            return whole >= 0
        digit, remainder = divmod(remainder << _DIGIT_BITS, denominator)
        whole = (whole << _DIGIT_BITS) + digit
    return True  # Closer than unequal fractions with these denominators can be.
