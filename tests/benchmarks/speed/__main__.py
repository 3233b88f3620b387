"""The speed table: each row beside its peer, in the same run. Run it on an idle machine.

python -m tests.benchmarks.speed [PART ...]
"""

import importlib
import os
import sys
import tempfile

PARTS = ("fusing", "drawing", "following", "reading", "starting", "memory", "link")


def main(parts):
    print(
        "| Work | Ours | Beside | Ratio | Target | Met |\n| --- | --- | --- | --- | --- | --- |", flush=True
    )
    for part in parts or PARTS:
        for row in importlib.import_module(f"tests.benchmarks.speed.{part}").rows():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["GYRODECK_HOME"] = home
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        main(sys.argv[1:])
