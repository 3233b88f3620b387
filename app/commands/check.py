"""`gyrodeck check`: examining the sensors and the timing of one log or many."""

import json
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import nullcontext
from pathlib import Path

from app.commands.check_report import Checked, report_html, sections
from app.commands.common import check_output, parameters_for, profile_from, read_log, warn
from app.commands.workers import cluster
from fusion.checks.examine import FEWEST_ROWS, examine
from fusion.errors import InputError, printable
from fusion.findings import Finding, as_options
from fusion.log import Log
from fusion.tuning.bench import given_or_threads, local_cores
from recordings.checking import health, with_cure
from recordings.files import atomic_write
from recordings.profiles import Profile

_MOST_IN_HAND = 16  # Logs, since each is held in memory whole.


def run_check(arguments: Namespace) -> int:
    profile, many = profile_from(arguments), len(arguments.logs) > 1
    if arguments.output:
        check_output(arguments.output, (".html", ".htm"), [*arguments.logs, arguments.profile])
    results, parts = [], []
    width = min(max(len(str(path)) for path in arguments.logs), 60)
    workers = nullcontext((None, None)) if arguments.scheduler is None else cluster(arguments.scheduler)
    with workers as (given, _), given_or_threads(given) as executor:
        for checked, log in _check_all(arguments, profile, executor):
            if checked.refusal and not many:
                raise InputError(checked.refusal)
            results.append(checked)
            if not arguments.json:
                print(_row(checked, width) if many else _text(checked), flush=True)
            if arguments.output:
                parts.append(sections(checked, log))
    if arguments.json:
        findings = [_entry(each, finding) for each in results for finding in each.findings]
        unread = [{"log": str(each.path), "text": each.refusal} for each in results if each.refusal]
        print(json.dumps({"findings": findings, "unread": unread}, indent=2))
    if arguments.output:
        with atomic_write(arguments.output) as stream:
            stream.write(report_html(results, parts).encode(errors="replace"))
    return 1 if any(each.faults for each in results) else 2 if any(each.refusal for each in results) else 0


def _check_all(
    arguments: Namespace, profile: Profile, executor: Executor
) -> Iterator[tuple[Checked, Log | None]]:
    """Gives the results in order. The next logs are read while the workers examine those before."""
    in_hand: deque[tuple[Path, Log, Future[list[Finding]]] | Checked] = deque()
    for number, path in enumerate(arguments.logs, 1):
        try:
            log = read_log(path, profile, quiet=True, warns=False)
            if len(log.streams.get("imu", ())) < FEWEST_ROWS:
                raise InputError(f"{path} has too few IMU samples, or none, so there is nothing to check.")
            in_hand.append((path, log, executor.submit(examine, log.streams, parameters_for(log, arguments))))
        except InputError as error:
            in_hand.append(Checked(path, [], str(error)))
        while len(in_hand) > min(local_cores(), _MOST_IN_HAND) * (number < len(arguments.logs)):
            if isinstance(oldest := in_hand.popleft(), Checked):
                yield oldest, None
                continue
            path, log, examined = oldest
            found = health(log.findings, examined.result(), log.axes or profile.options.axes, log.is_text)
            for text in (text for text in log.warnings if all(text != each.text for each in found)):
                warn(f"{path}: {text}")
            yield Checked(path, found, span=(log.streams["imu"].t[0], log.streams["imu"].t[-1])), log


def _entry(checked: Checked, finding: Finding) -> dict[str, object]:
    start_s, end_s = map(float, finding.span or checked.span)
    return {
        "log": str(checked.path),
        "kind": finding.kind,
        "severity": finding.severity,
        "start_s": start_s,
        "end_s": end_s,
        "text": finding.text,
        "fix": as_options(finding.cure),
    }


def _text(checked: Checked) -> str:
    lines = [f"{each.severity} ({each.kind}): {with_cure(each)}" for each in checked.findings]
    return "\n\n".join(map(printable, [*lines, f"{checked.path}: {checked.verdict}"]))


def _row(checked: Checked, width: int) -> str:
    return printable(f"{checked.path!s:{width}}  {checked.verdict}")
