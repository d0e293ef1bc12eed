"""The public names and signatures, pinned. A release may add lines to public_api.txt, and change none.

python -m tests.release.test_public_api    adds the new lines to that file
"""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import click

import gstore
from gstore.cli import main
from gstore.query.procedures.options import REQUIRED
from gstore.query.procedures.registry import procedures

PINNED = Path(__file__).with_name("public_api.txt")
SPECIAL = {
    f"__{name}__" for name in ("enter", "exit", "iter", "len", "getitem", "add", "matmul", "rmatmul", "pow")
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def python_lines():
    for name in gstore.__all__:
        value = getattr(gstore, name)
        if not inspect.isclass(value):
            yield f"{name}{signature(value)}"
            continue
        is_error = issubclass(value, BaseException)
        yield f"class {name}({value.__base__.__name__})" if is_error else f"class {name}"
        members = set() if is_error else set(dir(value))
        members |= (
            {field.name for field in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else set()
        )
        for member in sorted(members):
            if not member.startswith("_") or member in SPECIAL:
                attribute = getattr(value, member, None)
                yield f"{name}.{member}{signature(attribute) if inspect.isfunction(attribute) else ''}"


def procedure_lines():
    for name, procedure in sorted(procedures().items()):
        for option, kind in procedure.options.items():
            yield f"CALL {name} {option}" + ("" if kind.default is REQUIRED else f"={kind.default!r}")
        yield f"CALL {name} YIELD {', '.join(procedure.yields)}"


def command_lines(command, words):
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    yield " ".join([words, *(argument.name.upper() for argument in arguments)])
    for parameter in command.params:
        if parameter not in arguments:
            yield f"{words} {'|'.join(parameter.opts + parameter.secondary_opts)}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_lines(inner, f"{words} {name}")


def surface():
    return [*python_lines(), *procedure_lines(), *command_lines(main, "gstore")]


def extends(line, pinned):
    """Whether a signature is the pinned one, with further optional keywords after its last."""
    start, end = re.fullmatch(r"(.*?)((?:, \*\*\w+)?\)|)", pinned).groups()
    return bool(end and re.fullmatch(rf"{re.escape(start)}(, \w+=[^,]+)+{re.escape(end)}", line))


def test_the_public_surface_is_as_pinned():
    lines, pinned = set(surface()), set(PINNED.read_text(encoding="utf-8").splitlines())
    assert not lines - pinned
    assert not [old for old in pinned - lines if not any(extends(line, old) for line in lines)]


def test_importing_gstore_is_light():
    heavy = {"numba", "pyarrow", "scipy", "lark"}
    program = f"import sys, gstore; gstore.open().close(); print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


if __name__ == "__main__":
    kept, place = PINNED.read_text(encoding="utf-8").splitlines(), 0
    for line in surface():
        if line not in kept:
            kept.insert(place, line)
        place = kept.index(line) + 1
    PINNED.write_text("".join(f"{line}\n" for line in kept), encoding="utf-8")
