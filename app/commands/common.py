"""What several commands need: settings from the arguments, checks on outputs, warnings and progress."""

import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import cast

import recordings
from drivers.links.link import LinkSettings
from fusion.checks.examine import examine
from fusion.errors import InputError, printable
from fusion.log import Log
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import BUILT_IN, Registry
from recordings.checking import health, with_cure
from recordings.files import is_stream
from recordings.profiles import Profile, spare_remarks

CSV_ENDINGS = (".csv", ".csv.gz")


def _assignments(arguments: Namespace) -> dict[str, str]:
    changes = {}
    for assignment in getattr(arguments, "set", []):
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in complementary.f_cut=0.5, not {assignment!r}.")
        changes[name.strip()] = value
    return changes


def _registry(arguments: Namespace) -> Registry:
    """The estimators, with the filters that the user has named. Those are loaded only once."""
    if "registry" not in arguments:
        arguments.registry = BUILT_IN
        if given := getattr(arguments, "filter", []):
            from drivers.user_filters.loading import load_filter, path_of

            paths = dict.fromkeys(map(path_of, given))
            arguments.registry = BUILT_IN.extended(*map(load_filter, paths))
    return cast(Registry, arguments.registry)


def profile_from(arguments: Namespace) -> Profile:
    """The profile, with `--set` and the reading options laid over it."""
    registry = _registry(arguments)
    profile = Profile(Parameters(registry=registry))
    if arguments.profile:
        profile = Profile.load(arguments.profile, registry=registry)
    if "told_of_spares" not in arguments:
        arguments.told_of_spares = True
        for text in spare_remarks(profile.parameters):
            warn(text, "note")
    options = {
        name.removeprefix("read_"): value
        for name, value in vars(arguments).items()
        if name.startswith("read_") and value is not None
    }
    parameters = profile.parameters.replace(_assignments(arguments))
    return replace(profile, parameters=parameters, options=replace(profile.options, **options))


def link_settings(arguments: Namespace) -> LinkSettings:
    allow_send = getattr(arguments, "allow_send", False)
    if arguments.listen_only and (allow_send or arguments.legacy_rates):
        other = "--allow-send" if allow_send else "--legacy-rates"
        raise InputError(f"--listen-only sends nothing, so it cannot be used with {other}.")
    return LinkSettings(
        arguments.link,
        arguments.baud,
        arguments.protocol,
        arguments.listen_only,
        arguments.reset,
        None if arguments.dtr is None else arguments.dtr == "on",
        arguments.legacy_rates,
        allow_send,
    )


def parameters_for(log: Log, arguments: Namespace) -> Parameters:
    """With no profile, a recording runs with the parameters that it ended with, and `--set` over them."""
    if arguments.profile or not log.parameters:
        return profile_from(arguments).parameters
    recorded, refusals = Parameters.stored(log.parameters_at(math.inf)).under(_registry(arguments))
    for text in refusals + spare_remarks(recorded):
        warn(text, "note")
    if changed := recorded.changed():
        warn(f"Taking {', '.join(changed)} from the recording.", "note")
    return recorded.replace(_assignments(arguments))


def warn_of_faults(log: Log, parameters: Parameters, profile: Profile, prefix: str = "") -> list[str]:
    """Print the faults that the checks find and the reader has not reported, and return their texts."""
    found = health((), examine(log.streams, parameters), log.axes or profile.options.axes, log.is_text)
    sentences = [
        with_cure(each) for each in found if each.severity == "fault" and each.text not in log.warnings
    ]
    for sentence in sentences:
        warn(prefix + sentence)
    return sentences


def check_output(output: Path, endings: Sequence[str], inputs: Iterable[Path | None] = ()) -> None:
    """Raises InputError for an output that cannot or must not be written. Call it before the work."""
    try:
        if output.exists() and any(path is not None and _is_read_from(output, path) for path in inputs):
            raise InputError(f"{output} is also an input, and would be overwritten. Name another output.")
        if output.is_dir():
            raise InputError(f"{output} is a folder. Name a file.")
        if not output.parent.is_dir():
            raise InputError(f"Cannot write {output}: there is no folder {output.parent}.")
        is_device = is_stream(output)
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror or error}.") from error
    if endings and not is_device and not output.name.lower().endswith(tuple(endings)):
        raise InputError(
            f"The name {output.name} does not say which format to write. End it in {' or '.join(endings)}."
        )


def _is_read_from(file: Path, source: Path) -> bool:
    """A log may be a folder, and then each file in it counts."""
    files = source.iterdir() if source.is_dir() else [source]
    return any(each.exists() and file.samefile(each) for each in files)


def warn(text: str, kind: str = "warning") -> None:
    print(printable(f"gyrodeck: {kind}: {text}"), file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share done. The bar shows only if the work takes a while."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% {bar} {remaining} left"
    delay_s, interval_s = (0.5, 0.1) if sys.stderr.isatty() else (5.0, 2.0)  # Spare a log file the chatter.
    with tqdm(
        total=1.0,
        desc=printable(label),
        bar_format=layout,
        delay=delay_s,
        mininterval=interval_s,
        leave=False,
    ) as bar:
        yield lambda share: bar.update(min(share, 1.0) - bar.n)


def read_log(
    path: Path, profile: Profile, *, quiet: bool = False, named: bool = False, warns: bool = True
) -> Log:
    """Read a log, and print its assumptions and warnings. With `named`, each begins with the path."""
    with progress_bar(f"Reading {path.name}") as progress:
        log = recordings.read(path, profile.options, progress=progress)
    prefix = f"{path}: " if named else ""
    for text in [] if quiet else log.assumptions:
        warn(prefix + text, "note")
    for text in log.warnings if warns else []:
        warn(prefix + text)
    return log
