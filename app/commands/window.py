"""`demo`, `connect` and `open`. A mistake in the arguments is reported before any window shows."""

from argparse import Namespace

from app.commands.common import check_output, parameters_for, profile_from, read_log, warn
from app.qt_check import require_qt
from app.recording_plan import RecordingPlan
from app.session import DEFAULT_HISTORY_S, Session
from drivers.link import LinkSettings
from drivers.options import ReadOptions
from recordings.profiles import DamagedProfileError, Profile


def _new_session(arguments: Namespace) -> tuple[Session, ReadOptions]:
    """And the options for the first source, since those on the command line serve no later one."""
    damage = ""
    try:
        profile = profile_from(arguments)
    except DamagedProfileError as error:  # In the field, a window with defaults beats no window.
        warn(damage := f"{error} It is left as it is, and the defaults are used.")
        arguments.profile = None
        profile = profile_from(arguments)
    if arguments.screenshot:
        check_output(arguments.screenshot, (".png",), [getattr(arguments, "log", None), arguments.profile])
    lasting = Profile.load(arguments.profile).options if arguments.profile else None
    session = Session(profile.parameters, arguments.profile, lasting, arguments.history or DEFAULT_HISTORY_S)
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


def run_demo(arguments: Namespace) -> int:
    session, _ = _new_session(arguments)
    session.open_demo(arguments.scenario)
    return _show(session, arguments)


def run_connect(arguments: Namespace) -> int:
    session, options = _new_session(arguments)
    session.recording_plan = RecordingPlan(not arguments.no_record, arguments.record_to, arguments.budget)
    session.open_link(
        LinkSettings(
            arguments.link, arguments.baud, arguments.protocol, arguments.listen_only, arguments.reset
        ),
        options,
    )
    return _show(session, arguments)


def run_open(arguments: Namespace) -> int:
    session, options = _new_session(arguments)
    log = read_log(arguments.log, Profile(session.parameters, options))
    session.show_log(log, arguments.log, options, parameters_for(log, arguments))
    return _show(session, arguments)
