"""Fuzz one parser with atheris (`pip install atheris`). It stops at the first crash, hang or blow-up.

python -m tests.fuzzing.fuzz TARGET SECONDS WORK_FOLDER [DATA_FOLDER]
"""

import os
import sys
import warnings
from pathlib import Path
from types import FunctionType

FUZZED_PACKAGES = ("drivers", "recordings", "layouts")


def python_functions():
    """Not the kernels: numba cannot compile instrumented code. Their indexing is checked instead."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in FUZZED_PACKAGES:
            for value in vars(module).values():
                for each in vars(value).values() if isinstance(value, type) else [value]:
                    if isinstance(each, FunctionType) and each.__module__ == name:
                        yield each


def main(name, seconds, work, data_folder="../shared/data"):
    os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(Path(work) / "kernels")}
    import atheris

    from tests.fuzzing.targets import TARGETS, seeds

    corpus = Path(work) / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(name, Path(data_folder))):
        (corpus / f"seed-{number}").write_bytes(seed)
        TARGETS[name](seed)  # Imports and compiles what it needs, before any clock runs.
    for function in set(python_functions()):
        atheris.instrument_func(function)
    warnings.simplefilter("error")
    limits = [f"-max_total_time={seconds}", "-timeout=60", "-rss_limit_mb=2000", "-print_final_stats=1"]
    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={work}/{name}-", *limits], TARGETS[name])
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
