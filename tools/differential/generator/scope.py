"""The variables in sight at one place of a statement."""

import itertools
from typing import NamedTuple

from tools.differential.generator.values import base_type

_STEMS = {"node": "n", "edge": "r", "path": "p", "int": "i", "float": "f", "text": "s", "any": "x"}


class Scope(NamedTuple):
    """`types` has each variable. A name tells its type, so reusing names leaves an expression well typed.

    `inherited` variables come from around a subquery, and outlast its WITH clauses. `reserved` names are
    out of sight, and yet not free. `extras` are expressions that may stand for a variable, as aggregates do.
    """

    types: dict
    inherited: frozenset = frozenset()
    reserved: frozenset = frozenset()
    extras: tuple = ()

    def of_type(self, *kinds):
        return [name for name, kind in self.types.items() if kind in kinds]

    def own(self):
        return [name for name in self.types if name not in self.inherited]

    def fresh(self, kind, taken=()):
        stem = _STEMS.get(base_type(kind), base_type(kind)) + "l" * kind.count("[")
        names = (f"{stem}{number}" for number in itertools.count(1))
        return next(
            name for name in names if not (name in self.types or name in self.reserved or name in taken)
        )

    def adding(self, types):
        return self._replace(types=self.types | types, extras=())

    def without(self, names):
        kept = {name: kind for name, kind in self.types.items() if name not in names}
        return self._replace(types=kept, reserved=self.reserved.union(names))

    def nested(self):
        return Scope(self.types, frozenset(self.types), self.reserved)
