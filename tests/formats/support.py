"""Reads an input to its end, as plain Python values that tests can compare."""

import io
from dataclasses import dataclass, field

from gstore.formats.batches import NodeBatch
from gstore.formats.reading import read_graph
from gstore.runtime.budget import Budget
from gstore.vectors.base import Vector


@dataclass
class Read:
    """Two readings are equal when they give the same graph."""

    nodes: dict = field(default_factory=dict)  # key: (labels, properties)
    edges: list = field(default_factory=list)  # (source, target, properties)
    layers: list = field(default_factory=list)  # Of each edge.
    directed: set = field(default_factory=set)
    end_labels: set = field(default_factory=set)
    report: object = field(default=None, compare=False)

    @property
    def pairs(self):
        return [edge[:2] for edge in self.edges]

    @property
    def notes(self):
        return " | ".join(self.report.notes)

    def values(self, name):
        return [properties.get(name) for *_, properties in self.edges]


def named(content, name):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    file.name = name
    return file


def read_text(content, name="input.txt", **options):
    return read(named(content, name), **options)


def read(data, nodes=False, budget=None, **options):
    report = read_graph(data, nodes=nodes, budget=budget or Budget(2), **options)
    batches = list(report.batches)
    keys = [batch.keys if isinstance(batch, NodeBatch) else batch.sources for batch in batches]
    key = str if any(column.type == "string" for column in keys) else int
    found = Read(report=report)
    for batch in batches:
        columns = {
            name: values.to_list() if isinstance(values, Vector) else values.to_pylist()
            for name, values in batch.properties.items()
        }
        rows = [
            {name: values[row] for name, values in columns.items() if values[row] is not None}
            for row in range(len(batch))
        ]
        if isinstance(batch, NodeBatch):
            for node, row in zip(batch.keys.to_pylist(), rows, strict=True):
                labels, properties = found.nodes.get(key(node), ((), {}))
                found.nodes[key(node)] = (labels + batch.labels, properties | row)
        else:
            ends = (map(key, column.to_pylist()) for column in (batch.sources, batch.targets))
            found.edges += zip(*ends, rows, strict=True)
            found.layers += [batch.layer] * len(batch)
            found.directed.add(batch.directed)
            found.end_labels.add((batch.source_label, batch.target_label))
    return found
