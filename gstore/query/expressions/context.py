"""The execution context: all that changes while one statement runs. A plan is shared, and holds no state."""

import threading
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

from gstore.runtime.budget import Budget
from gstore.storage.snapshot import Snapshot
from gstore.storage.writer import Writer
from gstore.types.values import Value

if TYPE_CHECKING:
    from gstore.query.execution.profile import Profile
    from gstore.query.procedures.registry import Call

Made = TypeVar("Made")


class ExecutionContext:
    """The threads of a pipeline share it. `has_deferred` is explained in `execution/filtering.py`."""

    __slots__ = (
        "_memo",
        "budget",
        "calls",
        "has_deferred",
        "has_deleted",
        "layer_names",
        "parameters",
        "profile",
        "snapshot",
        "writes_done",
    )

    def __init__(self, snapshot: Snapshot, budget: Budget, parameters: dict[str, Value]) -> None:
        self.snapshot = snapshot
        self.budget = budget
        self.parameters = parameters
        self.layer_names: list[str] = []  # By the numbers that edges carry.
        self.calls: list[Call] = []
        self.has_deferred = self.has_deleted = False
        self.writes_done = 0
        self.profile: Profile | None = None
        self._memo: dict[Hashable, _Memo] = {}

    @property
    def writer(self) -> Writer:
        assert isinstance(self.snapshot, Writer)
        return self.snapshot

    def is_complete(self) -> bool:
        """Whether no procedure has run out of time."""
        return not self.calls or all(call.complete for call in self.calls)

    def layer_number(self, name: str) -> int:
        """Racing threads may both add a name, and both then get its first place."""
        if name not in self.layer_names:
            self.layer_names.append(name)
        return self.layer_names.index(name)

    def once(self, owner: Hashable, inputs: tuple[object, ...], make: Callable[[], Made]) -> Made:
        """What `make` gives, kept for as long as `owner` asks with the very same `inputs`.

        One thread makes it, and the others wait for that.
        """
        memo = self._memo.get(owner)
        if memo is None:
            memo = self._memo.setdefault(owner, _Memo())
        with memo.guard:
            if not memo.is_for(inputs):
                memo.value, memo.inputs = make(), inputs
            return memo.value

    def has_made(self, owner: Hashable, inputs: tuple[object, ...]) -> bool:
        return (memo := self._memo.get(owner)) is not None and memo.is_for(inputs)


class _Memo:
    def __init__(self) -> None:
        self.guard = threading.RLock()
        self.inputs: tuple[object, ...] | None = None
        self.value: Any = None

    def is_for(self, inputs: tuple[object, ...]) -> bool:
        return self.inputs is not None and list(map(id, inputs)) == list(map(id, self.inputs))
