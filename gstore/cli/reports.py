"""Overviews for people: `gstore info`, and the shell's `.info`, `.schema` and help on a procedure."""

from typing import Any

from gstore.cli.output import literal, print_table, quoted_name
from gstore.cli.terminal import plural
from gstore.formats.spelling import printable
from gstore.runtime.budget import format_size


def print_info(info: dict[str, Any]) -> None:
    layers = info["layers"]
    edges = sum(layer["edges"] for layer in layers.values())
    counts = f"{plural(info['nodes'], 'node')} and {plural(edges, 'edge')} in {plural(len(layers), 'layer')}"
    print(f"{counts}; {format_size(info['file_bytes'])} on disk, format {info['format']}")
    if info["labels"]:
        print(
            printable("labels: " + ", ".join(f"{name} ({count:,})" for name, count in info["labels"].items()))
        )
    if layers:
        columns = ["layer", "kind", "edges", "codec", "topology", "bits/arc", "blocks"]
        rows = [_layer_row(name, layer) for name, layer in layers.items()]
        print_table(columns, rows, [False, False, True, False, True, True, False])
    if info["nodes"]:
        print_table(["part of the file", "size", "share"], _byte_rows(info), [False, True, True])


def _layer_row(name: str, layer: dict[str, Any]) -> list[str]:
    return [
        name,
        "directed" if layer["directed"] else "undirected",
        f"{layer['edges']:,}",
        layer["codec"],
        format_size(layer["topology_bytes"]),
        f"{layer['bits_per_arc']:.2f}" if layer["arcs"] else "",
        ", ".join(plural(count, kind) for kind, count in layer["blocks"].items() if count),
    ]


def _byte_rows(info: dict[str, Any]) -> list[list[str]]:
    sizes: dict[str, int] = {}
    for layer in info["layers"].values():
        for part, size in layer["bytes"].items():
            sizes[part] = sizes.get(part, 0) + size
    parts = [*sizes.items(), ("keys", info["key_bytes"]), ("labels", info["label_bytes"])]
    parts += [(f"().{quoted_name(name)}", size) for name, size in info["property_bytes"].items()]
    parts += [
        (f"[:{quoted_name(layer)}].{quoted_name(name)}", size)
        for layer, described in info["layers"].items()
        for name, size in described["property_bytes"].items()
    ]
    parts.sort(key=lambda part: -part[1])
    rest = max(info["file_bytes"] - sum(size for _, size in parts), 0)
    parts.append(("catalog, page overhead and free space", rest))
    total = max(sum(size for _, size in parts), 1)
    return [[part, format_size(size), f"{size / total:.1%}"] for part, size in parts if size]


def print_schema(info: dict[str, Any]) -> None:
    def listed(names: Any) -> str:
        return ", ".join(map(quoted_name, names))

    rows = [["()", f"{info['nodes']:,}", listed(info["properties"])]]
    rows += [[f"(:{quoted_name(label)})", f"{count:,}", ""] for label, count in info["labels"].items()]
    for name, layer in info["layers"].items():
        pattern = f"-[:{quoted_name(name)}]-{'>' * layer['directed']}"
        rows.append([pattern, f"{layer['edges']:,}", listed(layer["properties"])])
    print_table(["pattern", "count", "properties"], rows, [False, True, False])
    for label, name in info["indexes"]:
        print(printable(f"index on :{quoted_name(label)}({quoted_name(name)})"))


def print_procedure(procedure: Any) -> None:
    from gstore.query.procedures.options import REQUIRED

    print(f"{procedure.help}\n\n  CALL {procedure.name}({{...}}) YIELD {', '.join(procedure.yields)}\n")
    rows = [
        [name, expected, "required" if default is REQUIRED else "" if default is None else literal(default)]
        for name, (default, expected, _) in procedure.options.items()
    ]
    print_table(["option", "value", "default"], rows)
