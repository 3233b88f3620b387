import platform
import subprocess
import sys

import pytest

WORKERS = """
import threading
import numpy as np, psutil
from app.session.system import release_freed_memory
from app.session.session import Session

Session()
np.ones(30 << 20, np.uint8)  # Freeing a large array is what makes glibc keep the smaller ones.
together = threading.Barrier(4)

def work():
    arrays = [np.ones(1 << 20, np.uint8) for _ in range(40)]
    together.wait()

before = psutil.Process().memory_info().rss
threads = [threading.Thread(target=work) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
release_freed_memory()
print((psutil.Process().memory_info().rss - before) >> 20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="Only glibc's heap is set up")
def test_what_worker_threads_have_freed_goes_back_to_the_system():
    kept_mib = int(subprocess.check_output([sys.executable, "-c", WORKERS], timeout=60))
    assert kept_mib < 40  # Less than one worker's share of the 160 MiB.
