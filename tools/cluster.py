"""A real Spark cluster of two executors on this machine's loopback, for tests and benchmarks."""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

LOOPBACK = "127.0.0.1"
EXECUTORS = 2


def environment(folder):
    import pyspark

    return {
        "SPARK_HOME": str(Path(pyspark.__file__).parent),
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_LOCAL_IP": LOOPBACK,
        "SPARK_LOCAL_HOSTNAME": LOOPBACK,
        "SPARK_WORKER_DIR": str(folder),
        "SPARK_LOCAL_DIRS": str(folder),
    }


@contextlib.contextmanager
def local_cluster():
    """A SparkSession whose executors, with one core each, have started."""
    from pyspark.sql import SparkSession

    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, environment(folder)):
        settings = {
            "spark.master": f"local-cluster[{EXECUTORS},1,1024]",
            "spark.driver.host": LOOPBACK,
            "spark.driver.bindAddress": LOOPBACK,
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.master.rest.enabled": "false",
            "spark.log.level": "OFF",
            "spark.sql.warehouse.dir": folder,
        }
        with SparkSession.builder.config(map=settings).getOrCreate() as session:
            wait_until(lambda: len(session.sparkContext.statusTracker().getExecutorInfos()) > EXECUTORS)
            yield session


def wait_until(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > give_up:
            raise TimeoutError(f"the cluster did not get there within {seconds} s")
        time.sleep(0.05)
