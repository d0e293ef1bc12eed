import graphlib

import grimp


def test_no_import_runs_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph("gstore", cache_dir=None)
    inner = [module for module in graph.modules if module.startswith(("gstore.runtime", "gstore.storage"))]
    imports = {module: graph.find_modules_directly_imported_by(module) for module in inner}
    assert set(graphlib.TopologicalSorter(imports).static_order()) > set(inner)
