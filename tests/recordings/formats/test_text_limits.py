"""Each limit, tried in a process with little memory and time."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest

from drivers import limits

READER = """
import json, resource, sys
import recordings
from fusion.errors import InputError

recordings.read(sys.argv[1])
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (400 << 20),) * 2)
for path in sys.argv[2:]:
    try:
        recordings.read(path)
        print(json.dumps("read"))
    except InputError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_past_each_limit_comes_a_clear_refusal(tmp_path):
    wide = range(limits.MAX_COLUMNS + 1)
    zeros = gzip.compress(bytes(1 << 24)) * 200
    contents = {
        "longer than 65,536 bytes": b"t,duty\n" + b"7" * 10**7,
        "columns, and the limit is 1024": f"{','.join(f'c{n}' for n in wide)}\n{'1,' * len(wide)}\n".encode(),
        "limit on columns": b"t:1\n" * 3 + b"".join(b"c%d:1\n" % n for n in wide),
        "nested more than 16": b'{"a":' * 17 + b"1" + b"}" * 17 + b"\n",
        "JSON is nested": b'{"a":' + b"[" * 60000 + b"\n",
        "nearly empty": b"t:1\n" * 3 + b"".join(b"c%d:1\n" % n for n in range(1000)) + b"a:1\n" * 10**6,
        "unpacks to more than": gzip.compress(b"t,duty\n" + b"0,1\n" * 10**5) + zeros[: len(zeros) // 25],
        "MiB, which is the limit": gzip.compress(b"ULog\x01\x12\x35\x01") + zeros[: len(zeros) // 5],
    }
    paths = {cause: tmp_path / f"{number}.csv" for number, cause in enumerate(contents)}
    for cause, content in contents.items():
        paths[cause].write_bytes(content)
    paths |= {"more than 1,000 files": tmp_path / "many.zip", "more than 64 MiB": tmp_path / "big.zip"}
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(limits.MAX_ARCHIVE_MEMBERS + 1):
            archive.writestr(f"{number}.csv", "")
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", bytes(limits.FREE_UNPACKED_BYTES + 1))
    (tmp_path / "good.csv").write_text("t,duty\n0,1\n1,1\n2,1\n")
    command = [sys.executable, "-c", READER, tmp_path / "good.csv", *paths.values()]
    answers = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    for cause, answer in zip(paths, map(json.loads, answers.splitlines()), strict=True):
        assert cause in answer
