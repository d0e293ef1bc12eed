"""The passes of one case in each engine."""

import contextlib
import os
import re
import shutil
import time
from typing import NamedTuple

from tools.operators import answers
from tools.operators.engines import DuckDB, Gstore, GstoreOnOneThread, Ladybug

LONG_CASE = 0.05  # Seconds from which a second thread should pay.
_LIMIT = 10  # Seconds for one query.


class Timing(NamedTuple):
    """The seconds of the first pass after opening, and of the best one.

    After an `error` they are None, unless the engine ran out of time: then it would have taken more.
    """

    first: float | None = None
    best: float | None = None
    error: str = ""
    differs: bool = False  # From gstore's answer.


def time_case(case, folder):
    """A timing for each engine that has the case, by its name."""
    ours, expected = _time_in(Gstore, case, folder)
    timings, others = {Gstore.name: ours}, [Ladybug, DuckDB]
    if not ours.error and ours.best > LONG_CASE / Gstore.threads:
        others.append(GstoreOnOneThread)
    for engine in others:
        if engine.wording(case):
            timing, found = _time_in(engine, case, folder)
            # A slow engine may have stopped before the last parameters.
            agree = all(answers.same(*pair, case.ordered) for pair in zip(expected, found, strict=False))
            timings[engine.name] = timing._replace(differs=not agree)
    return timings


def _time_in(engine, case, folder):
    """The timing and the answers, on a database that is opened anew. A write runs once, on a copy."""
    text, passes = engine.wording(case), []
    calls = [{key: given[key] for key in re.findall(r"\$(\w+)", text)} for given in case.parameters]
    path = _copied(folder / engine.file) if case.check else folder / engine.file
    with contextlib.closing(engine(path, _LIMIT)) as db:
        try:
            while not passes or (not case.check and _is_worth_repeating(passes)):
                found, start = [], time.perf_counter()
                for parameters in calls:
                    found.append(db.run(text, parameters, case.arrow))
                    if not case.check and time.perf_counter() - start > _LIMIT / 2:
                        break
                passes.append((time.perf_counter() - start, len(found)))
            means = [seconds / count for seconds, count in passes]
            return Timing(means[0], min(means)), [db.run(case.check, {})] if case.check else found
        except Exception as error:
            spent = time.perf_counter() - start
            at_least = spent / (len(found) + 1) if spent >= _LIMIT else None
            return Timing(at_least, at_least, f"{type(error).__name__}: {error}"[:200]), []


def _is_worth_repeating(passes):
    return len(passes) < 5 and min(seconds for seconds, _ in passes) * len(passes) < 2


def _copied(path):
    for stale in path.parent.glob("copy-*"):
        stale.unlink()
    copy = shutil.copy(path, path.with_name(f"copy-{path.name}"))
    os.sync()  # Or the first commit would pay for writing the copy.
    return copy
