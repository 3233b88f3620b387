"""`demo`, `connect` and `open`. A mistake in the arguments is reported before any window shows."""

import os
from argparse import Namespace
from functools import partial

from app.commands.common import check_output, link_settings, parameters_for, profile_from, read_log, warn
from app.commands.qt_check import require_qt
from app.session.mailbox import LogRequest
from app.session.recording import RecordingPlan
from app.session.session import DEFAULT_HISTORY_S, Session
from drivers.options import ReadOptions
from fusion.log import Log
from fusion.pipeline.parameters import Parameters
from recordings.profiles import DamagedProfileError, Profile, spare_remarks


def _new_session(arguments: Namespace) -> tuple[Session, ReadOptions]:
    """Also gives the first source's reading options. Those on the command line apply to no later one."""
    damage = ""
    try:
        profile = profile_from(arguments)
    except DamagedProfileError as error:  # In the field, a window with defaults beats no window.
        warn(damage := f"{error} It is left as it is, and the defaults are used.")
        arguments.profile = None
        profile = profile_from(arguments)
    if arguments.screenshot:
        inputs = [getattr(arguments, name, None) for name in ("log", "compare", "profile")]
        check_output(arguments.screenshot, (".png",), inputs)
    lasting = Profile.load(arguments.profile).options if arguments.profile else None
    session = Session(
        profile.parameters,
        arguments.profile,
        lasting,
        arguments.history or DEFAULT_HISTORY_S,
        profile.table_device,
    )
    session.mailbox.post("warning", *spare_remarks(profile.parameters))
    if damage:
        session.mailbox.post("error", damage)
    return session, profile.options


def _show(session: Session, arguments: Namespace) -> int:
    try:
        require_qt()
        from app.window.run import run_window

        return run_window(session, arguments.layout, arguments.quit_after, arguments.screenshot)
    finally:
        session.close()
        if session.source.left_undone:
            warn(session.source.left_undone)


def run_demo(arguments: Namespace) -> int:
    session, _ = _new_session(arguments)
    session.source.open_demo(arguments.scenario)
    return _show(session, arguments)


def run_connect(arguments: Namespace) -> int:
    session, options = _new_session(arguments)
    session.recording.plan = RecordingPlan(not arguments.no_record, arguments.record_to, arguments.budget)
    session.source.open_link(link_settings(arguments), options)
    return _show(session, arguments)


def run_open(arguments: Namespace) -> int:
    session, options = _new_session(arguments)
    for path in filter(None, (arguments.log, arguments.compare)):
        if not os.access(path, os.R_OK):  # The reader names the cause, and no window need flash up.
            read_log(path, Profile(session.parameters, options))
    if arguments.compare:
        session.comparison.open(arguments.compare)
    session.first_log = LogRequest(arguments.log, options, partial(_accept, arguments))
    return _show(session, arguments)


def _accept(arguments: Namespace, log: Log) -> Parameters:
    for kind, texts in (("note", log.assumptions), ("warning", log.warnings)):
        for text in texts:
            warn(text, kind)
    return parameters_for(log, arguments)
