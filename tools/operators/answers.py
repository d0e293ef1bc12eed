"""Whether two engines gave the same answer, as Python rows or as Arrow tables. Lists count as bags."""

import decimal

import polars as pl

import gstore


def same(ours, theirs, ordered):
    if isinstance(ours, list):
        one, other = ([repr(list(map(_plain, row))) for row in rows] for rows in (ours, theirs))
        return one == other if ordered else sorted(one) == sorted(other)
    one, other = pl.from_arrow(ours), pl.from_arrow(theirs.rename_columns(ours.column_names))
    lists = [name for name, kind in one.schema.items() if kind == pl.List]
    plain = [pl.col(pl.Float64).round(6), *(pl.col(name).list.sort() for name in lists)]
    one, other = (frame.cast(one.schema).with_columns(plain).hash_rows() for frame in (one, other))
    return one.equals(other) if ordered else one.sort().equals(other.sort())


def _plain(value):
    """A value in a form that is the same for every engine."""
    if isinstance(value, gstore.Node | gstore.Edge):
        value = value.properties
    if isinstance(value, dict):  # Ladybug adds keys of its own, which begin with an underscore.
        return sorted(
            (key, _plain(item)) for key, item in value.items() if key[0] != "_" and item is not None
        )
    if isinstance(value, list | tuple):
        return sorted(str(_plain(item)) for item in value) or None  # Ladybug collects nothing into null.
    if isinstance(value, float | decimal.Decimal):
        return int(value) if value == int(value) else float(f"{value:.8g}")
    return value
