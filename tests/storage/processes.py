"""Work in a forked process."""

import traceback

import numpy as np
import pyarrow as pa

from tools.trials import PROCESSES


def elsewhere(work):
    """What `work` returns in a forked process."""
    receiver, sender = PROCESSES.Pipe(duplex=False)

    def run():
        try:
            sender.send((work(), None))
        except BaseException:
            sender.send((None, traceback.format_exc()))

    process = PROCESSES.Process(target=run, daemon=True)
    process.start()
    sender.close()
    assert receiver.poll(120), "the other process hangs"
    answer, failure = receiver.recv()
    process.join()
    assert failure is None, failure
    return answer


def noisy_edges(seed, count=20_000):
    """Their weights make a segment that is large enough to be read in place."""
    rng = np.random.default_rng(seed)
    return pa.table(
        {"source": np.arange(count), "target": rng.permutation(count), "weight": rng.random(count)}
    )
