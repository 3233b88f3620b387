"""`gyrodeck record`: recording a link with no window."""

import atexit
import math
import os
import sys
import threading
import time
from argparse import Namespace
from contextlib import closing

from app.commands.common import check_output, link_settings, profile_from, warn
from app.session.link_reader import LinkReader
from app.session.system import ending_signals_handled
from fusion.errors import InputError
from fusion.findings import texts

_STEP_S = 0.05
# After the recording ends, decoding only serves the closing message, and may still be compiling.
_DECODING_PATIENCE_S = 1.5
# So that the compiler cannot keep the GIL from the link for long.
_SWITCH_INTERVAL_S = 0.0005


def run_record(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    check_output(arguments.output, (".mcap",), [arguments.profile])
    if arguments.output.exists() and os.path.realpath(arguments.link) == os.path.realpath(arguments.output):
        raise InputError(f"{arguments.output} is also the link. Name another output.")
    settings = link_settings(arguments)
    budget_bytes = round(arguments.budget * 1e6)
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    stopped = threading.Event()
    stop_requests: list[bool] = []  # Setting an Event would take a lock.
    with ending_signals_handled(lambda: stop_requests.append(True)):
        with closing(LinkReader(settings, profile.options)) as reader:
            reader.start_recording(arguments.output, profile.parameters, budget_bytes, overwrite=True)
            recorder = reader.recorder
            assert recorder is not None
            reader.start()
            print("recording", file=sys.stderr, flush=True)
            started_s = time.monotonic()
            end_s = started_s + (arguments.seconds or math.inf)
            decoding = threading.Thread(target=_decode, args=(reader, stopped), name="decoder", daemon=True)
            decoding.start()
            while not stop_requests and recorder.status.active and (left_s := end_s - time.monotonic()) > 0.0:
                time.sleep(min(_STEP_S, left_s))
            seconds = time.monotonic() - started_s
        recorder.close()
        if reader.left_undone:
            warn(reader.left_undone)
        stopped.set()
        decoding.join(_DECODING_PATIENCE_S)
    if decoding.is_alive():
        atexit.register(_leave_if_compiling, decoding, 2 if recorder.status.fault else 0)
    if recorder.status.fault:
        raise InputError(recorder.status.fault)
    received = "not yet decoded" if decoding.is_alive() else _received(reader)
    print(
        f"Wrote {arguments.output}: {reader.received_bytes:,} bytes in {seconds:.1f} s, {received}.",
        file=sys.stderr,
        flush=True,
    )


def _decode(reader: LinkReader, stopped: threading.Event) -> None:
    last = silence_told = False
    try:
        while not last:
            last = stopped.wait(_STEP_S)
            if last:
                reader.flush()
            else:
                reader.poll(0.0)
            if not silence_told and not reader.received_bytes and (trouble := reader.trouble()):
                silence_told = True
                warn(trouble.text)
            for notice in texts(reader.take_notices()):
                if reader.recorder is None or notice != reader.recorder.status.fault:  # Printed last.
                    warn(notice)
    except Exception as error:
        warn(f"Decoding failed, which does not harm the recording: {type(error).__name__}: {error}")


def _received(reader: LinkReader) -> str:
    health = reader.health()
    counts = [f"{stream.count:,} {name}" for name, stream in health.streams.items()]
    if not counts:
        return "with no samples" if reader.received_bytes else "as nothing arrived"
    faults = [
        f"; {label}: {count:,}"
        for label, count in health.counters.items()
        if count and label not in ("bytes", "packets")
    ]
    return f"{health.protocol} protocol; samples: {', '.join(counts)}{''.join(faults)}"


def _leave_if_compiling(decoding: threading.Thread, status: int) -> None:
    """An ordinary exit would tear the compiler down under its running thread."""
    if decoding.is_alive():
        os._exit(status)
