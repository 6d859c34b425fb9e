"""A Dask cluster on this machine."""

import json
import subprocess
import sys
from contextlib import contextmanager

import pytest

from tests.helpers import wait_for

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(*arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK], stderr=subprocess.DEVNULL, **options
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class Cluster:
    def __init__(self, stack, folder):
        self.stack, self.folder, file = stack, folder, folder / "scheduler.json"
        self.scheduler = stack.enter_context(dask("scheduler", "--port", 0, "--scheduler-file", file))
        self.address = json.loads(
            wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text())
        )["address"]

    def add_worker(self, folder=None, *options):
        command = ("worker", self.address, "--nthreads", 1, "--no-nanny", *options)
        return self.stack.enter_context(dask(*command, cwd=folder or self.folder))

    def wait_for_workers(self, count):
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
