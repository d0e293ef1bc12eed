"""An embedded application: the follow graph of a small social network, with suggestions.

python examples/follow_service.py
"""

import datetime
from concurrent.futures import ThreadPoolExecutor

import gstore


class Follows:
    """Request threads can share one instance, and other processes can open the same file."""

    def __init__(self, db):
        self._db = db

    def join(self, handle, name):
        self._db.query("MERGE (u:User {id: $handle}) SET u.name = $name", {"handle": handle, "name": name})

    def follow(self, follower, followed):
        """The edge and the counter change together, or not at all."""
        pair = {"follower": follower, "followed": followed, "today": datetime.date.today()}
        with self._db.transaction() as tx:
            if followed not in self._followed(tx, follower):
                tx.query(
                    """MATCH (a:User {id: $follower}), (b:User {id: $followed})
                       CREATE (a)-[:FOLLOWS {since: $today}]->(b)""",
                    pair,
                )
                tx.query(
                    "MATCH (b:User {id: $followed}) SET b.followers = coalesce(b.followers, 0) + 1", pair
                )

    def suggestions(self, handle):
        """Whom the user's own follows follow, the most shared first."""
        result = self._db.query(
            """MATCH (me:User {id: $handle})-[:FOLLOWS]->()-[:FOLLOWS]->(other)
               WHERE other <> me AND NOT (me)-[:FOLLOWS]->(other)
               RETURN other.name AS name, count(*) AS shared ORDER BY shared DESC, name LIMIT 3""",
            {"handle": handle},
        )
        return list(result)

    @staticmethod
    def _followed(tx, handle):
        result = tx.query("MATCH (:User {id: $handle})-[:FOLLOWS]->(b) RETURN b.id", {"handle": handle})
        return {key for (key,) in result}


def main():
    with gstore.open() as db:  # Give a path to keep the data.
        follows = Follows(db)
        for number in range(1, 13):
            follows.join(f"user{number}", f"User {number}")
        pairs = [(f"user{a}", f"user{b}") for a in range(1, 13) for b in range(1, 13) if 0 < b - a <= 3]
        with ThreadPoolExecutor(4) as requests:
            list(requests.map(lambda pair: follows.follow(*pair), pairs))
        print("Suggestions for user1:", follows.suggestions("user1"))


if __name__ == "__main__":
    main()
