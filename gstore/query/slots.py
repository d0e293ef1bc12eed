"""Variables as plans and batches know them, and what is known of their values before any data is seen."""

from typing import NamedTuple

from gstore.query.syntax import tree


class Type(NamedTuple):
    """`kind` is the Python type of the values that are not null, or None if it is unknown."""

    kind: type | None = None
    item: "Type | None" = None

    @property
    def element(self) -> "Type":
        return self.item or Type()


class Slot(str):
    """A column of a batch: a name that is unique in its statement, with the type of its values."""

    type: Type

    def __new__(cls, name: str, declared: Type = Type()) -> "Slot":  # noqa: B008 (a Type is immutable)
        slot = super().__new__(cls, name)
        slot.type = declared
        return slot


def slot_of(variable: tree.Variable) -> Slot:
    assert isinstance(variable.name, Slot), "the expression is not bound"
    return variable.name


def slots_in(*expressions: tree.Expression | None) -> set[Slot]:
    """Those that bound expressions take from around them."""
    return {name for name in tree.free_variables(*expressions) if isinstance(name, Slot)}


def declared_by(binding: tree.Binding) -> list[Slot]:
    return [name for name in binding.variables if isinstance(name, Slot)]
