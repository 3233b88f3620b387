"""Fusing the usual log, and fusing it again after a slider has moved."""

import itertools
from pathlib import Path

import fusion
from app.session.mailbox import LogRequest
from app.session.session import Session
from fusion.checks.examine import examine
from tests.benchmarks.speed.timing import at_most, plain_vqf, side_by_side, usual_log
from tests.fusion.made import flown


def rows():
    log, peer = usual_log(), plain_vqf()
    ours_s, peer_s = side_by_side(lambda: fusion.fuse(log), peer)
    yield at_most("`fusion.fuse`, every estimator", ours_s, "VQF", peer_s, 4)
    ours_s, fusing_s = side_by_side(
        lambda: examine(log.streams, fusion.Parameters()), lambda: fusion.fuse(log)
    )
    yield at_most("Checking that log", ours_s, "fusing it", fusing_s, 2)
    slow = flown("tour", 600, 100)
    ours_s, peer_s = side_by_side(lambda: fusion.fuse(slow), plain_vqf(slow), 15)
    yield at_most("`fusion.fuse` at 100 Hz", ours_s, "VQF", peer_s, 4)

    session = Session()
    session.start()
    session.source.show_log(LogRequest(Path("usual"), session.source.profile_options), log)
    assert session.wait_idle(600)
    for name in ("complementary.f_cut", "observer.omega0", "sideslip.cutoff"):
        values = itertools.count(session.parameters[name] + 0.01, 0.01)

        def move(name=name, values=values):
            session.fusion.change({name: next(values)})
            assert session.wait_idle(600)

        ours_s, peer_s = side_by_side(move, peer, 9)
        yield at_most(f"Fusing again after `{name}` moves", ours_s, "VQF", peer_s, 0.25)
    session.close()
