"""Reads the part of Gherkin that the kit uses: backgrounds, scenarios, outlines, doc strings and tables."""

import re
from dataclasses import dataclass, field
from pathlib import Path

_STEP = re.compile(r"(?:Given|When|Then|And|But) (.*?)#?")
_CELL = re.compile(r"((?:[^|\\]|\\.)*)\|")
_CELL_ESCAPES = {"|": "|", "\\": "\\", "n": "\n"}


@dataclass
class Step:
    text: str
    block: str = ""
    table: list[list[str]] = field(default_factory=list)


@dataclass
class Scenario:
    name: str
    file: Path
    steps: list[Step]
    examples: list[list[list[str]]] = field(default_factory=list)


def read_scenarios(file):
    """The file's scenarios, with an outline once for each of its examples."""
    background, scenarios, table = [], [], []
    steps = background
    lines = iter(re.split(r"\r?\n", file.read_bytes().decode()))
    for line in map(str.strip, lines):
        if title := re.fullmatch(r"Scenario(?: Outline)?: *(.*)", line):
            scenarios.append(Scenario(f"{file.stem} {title[1]}", file, steps := list(background)))
        elif line.startswith("Examples:"):
            scenarios[-1].examples.append(table := [])
        elif line.startswith("|"):
            table.append([_unescape(cell.strip()) for cell in _CELL.findall(line[1:])])
        elif line == '"""':
            steps[-1].block = "\n".join(iter(lambda: _block_line(lines), None))
        elif step := _STEP.fullmatch(line):
            steps.append(Step(step[1], table=(table := [])))
    return [expanded for scenario in scenarios for expanded in _expand(scenario)]


def _block_line(lines):
    line = next(lines)
    return None if line.strip() == '"""' else line


def _unescape(cell):
    return re.sub(r"\\(.)", lambda escape: _CELL_ESCAPES.get(escape[1], escape[0]), cell)


def _expand(scenario):
    if not scenario.examples:
        yield scenario
    examples = [dict(zip(head, row, strict=True)) for head, *rows in scenario.examples for row in rows]
    for number, example in enumerate(examples, 1):

        def fill(text, example=example):
            return re.sub(r"<(\w+)>", lambda slot: example.get(slot[1], slot[0]), text)

        steps = [
            Step(fill(step.text), fill(step.block), [list(map(fill, row)) for row in step.table])
            for step in scenario.steps
        ]
        yield Scenario(f"{fill(scenario.name)} (example {number})", scenario.file, steps)
