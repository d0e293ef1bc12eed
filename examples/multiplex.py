"""A multiplex analysis: several kinds of tie over the same nodes, and the groups that are dense in many.

python examples/multiplex.py [FILE]

FILE has lines of `layer source target [weight]`. With none, two teams are planted in three random layers.
"""

import itertools
import sys

import numpy as np

import gstore

TEAMS = {("mail", "chat"): range(10, 20), ("mail", "chat", "calls"): range(100, 108)}


def load_planted(db):
    random = np.random.default_rng(0)
    with db.transaction() as tx:
        for layer in ("mail", "chat", "calls"):
            pairs = [tuple(pair) for pair in random.integers(300, size=(400, 2)).tolist()]
            for layers, members in TEAMS.items():
                if layer in layers:
                    pairs += itertools.combinations(members, 2)
            tx.load(pairs, layer=layer, directed=False)


def main():
    with gstore.open() as db:
        if len(sys.argv) > 1:
            db.load(sys.argv[1], format="multiplex", directed=False)
        else:
            load_planted(db)

        for name in db.info()["layers"]:
            result = db.call("statistics", layer=name)
            figures = dict(zip(result.columns, next(iter(result)), strict=True))
            print(f"layer {name}: {figures['edges']} edges, clustering {figures['clustering']:.3f}")

        communities = db.query("CALL communities({seed: 1}) YIELD community RETURN count(DISTINCT community)")
        print(f"{communities.scalar()} communities over all layers")

        groups = db.call("quasi_cliques", gamma=0.7, min_size=8, min_layers=2, time_limit=20)
        for members, layers, density, quality, exact in itertools.islice(groups, 5):
            proof = "proven" if exact else "best so far"
            print(f"quality {quality:.1f} ({proof}), density {density:.2f} in {sorted(layers)}: {members}")


if __name__ == "__main__":
    main()
