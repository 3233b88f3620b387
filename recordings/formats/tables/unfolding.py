"""A spreadsheet or a MATLAB file, as the text files that it stands for."""

import json
import os
import subprocess
import sys
from functools import lru_cache, partial
from io import BufferedReader, BytesIO
from pathlib import Path

from drivers import limits
from drivers.text.forms.headers import is_sensor
from fusion.errors import InputError
from fusion.findings import Finding, Kind, fault, note, shell_word
from recordings.formats.sensor_files import holds_sensor_files
from recordings.unpacking import Budget, Member

_OLD_OFFICE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_PATIENCE_S = 600.0


def kind_of(head: bytes) -> str:
    """The kind of file, or nothing for any other. Only an office document's zip is passed on whole."""
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return "MATLAB file"
    return "spreadsheet" if head.startswith((b"PK\x03\x04", _OLD_OFFICE)) else ""


@lru_cache(maxsize=1)  # The import dialog reads a file again for each answer.
def _converted(data: bytes) -> tuple[dict[str, str], list[str]]:
    memory_bytes = limits.FREE_TABLE_BYTES + limits.MAX_PACKING_RATIO * len(data)
    command = [sys.executable, "-P", str(Path(__file__).with_name("convert.py")), str(memory_bytes)]
    try:
        done = subprocess.run(
            command,
            input=data,
            capture_output=True,
            timeout=_PATIENCE_S,
            check=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.SubprocessError:
        return {}, ["It is damaged, or takes far more memory or time than a file of its size should."]
    result = json.loads(done.stdout)
    return result["tables"], result["notes"]


def _opened(text: bytes) -> BufferedReader:
    return BufferedReader(BytesIO(text))


def unfold(file: Member, wanted: str | None, findings: list[Finding]) -> list[Member]:
    """A table for each sensor, or else the one that is `wanted` or likeliest. Raises InputError."""
    data = b"".join(file.pieces(findings))
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{file.name} is a MATLAB file of version 7.3. Save it again with save(..., '-v7').")
    tables, notes = _converted(data)
    findings += (fault(Kind.DAMAGE, each) for each in notes)
    if not tables:
        cause = (
            " ".join(notes) or "It has no table of numbers. Save a MATLAB table or timetable with writetable."
        )
        raise InputError(f"Cannot read the {kind_of(data)} {file.name}. {cause}")
    texts = {title: text.encode(errors="replace") for title, text in tables.items()}
    members = {
        title: Member(
            f"{title} in {file.name}", title, len(text), partial(_opened, text), Budget(file.name, 0)
        )
        for title, text in texts.items()
    }
    sensors = [each for each in members.values() if holds_sensor_files([each])]
    if wanted is None and len(sensors) > 1:
        return list(members.values())
    if wanted is not None and wanted not in members:
        raise InputError(f"{file.name} has no table {wanted!r}. It has {', '.join(members)[:400]}.")
    title = wanted or max(
        tables,
        key=lambda each: (min(sum(map(is_sensor, tables[each][:2000].split(","))), 6), len(tables[each])),
    )
    if wanted is None and (others := [f"--topic {shell_word(each)}" for each in tables if each != title]):
        findings.append(
            note(Kind.SOURCE, f"Only its table {title} is read. For another, give {' or '.join(others[:8])}.")
        )
    return [members[title]._replace(name=file.name)]
