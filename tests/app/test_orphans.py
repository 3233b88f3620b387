"""No worker outlives a SIGKILL. Workers share their parent's standard error, which ends with the last."""

import os
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals")

STUCK = """import itertools, os
os.write(2, b"%d\\n" % os.getpid())
sum(itertools.repeat(0))
"""
FILTER = """import pathlib, sys
from drivers.user_filters.loading import load_filter
load_filter(pathlib.Path(sys.argv[1]))
"""
STUDY = """import multiprocessing, sys, time
from app.studies.rudder_loop import CALM, LoopSetup, fly_all
def progress(share):
    if share:
        print(*(each.pid for each in multiprocessing.active_children()), file=sys.stderr, flush=True)
        time.sleep(600)
fly_all([LoopSetup(CALM, "measured")], progress)
"""


@pytest.mark.parametrize("program", [FILTER, STUDY], ids=["a filter stuck in a builtin", "a study"])
def test_workers_end_when_their_parent_is_killed(program, tmp_path):
    (path := tmp_path / "stuck.py").write_text(STUCK)
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(
        [sys.executable, "-c", program, path], stderr=subprocess.PIPE, env=environment
    ) as parent:
        try:
            workers = [int(word) for word in parent.stderr.readline().split()]
        finally:
            parent.kill()
        assert workers
        try:
            parent.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            for worker in workers:
                os.kill(worker, signal.SIGKILL)
            raise
