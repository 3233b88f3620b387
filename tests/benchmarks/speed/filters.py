"""Fusing the usual log again through a user's Mahony filter, in each language."""

import itertools
import time
from pathlib import Path

import ahrs

import fusion
from app.session.mailbox import LogRequest
from app.session.session import Session
from drivers.user_filters.loading import PUBLISHED, load_filter
from fusion.pipeline.registry import BUILT_IN
from tests.benchmarks.speed.timing import at_most, faster, plain_vqf, side_by_side, usual_log
from tests.conftest import ROOT

FILES = {"Python": PUBLISHED["mahony"], "C": ROOT / "tests/drivers/user_filters/mahony.c"}


def rows():
    log = usual_log()
    imu, started_s = log.streams["imu"].values, time.perf_counter()
    ahrs.filters.Mahony(imu[:, :3], -imu[:, 3:], frequency=1000.0)
    package_s = time.perf_counter() - started_s
    for language, path in FILES.items():
        session = Session(fusion.Parameters(registry=BUILT_IN.extended(load_filter(path))))
        session.start()
        session.source.show_log(LogRequest(Path("usual"), session.source.profile_options), log)
        assert session.wait_idle(600)
        assert session.health.job.wait(600)
        values = itertools.count(1.01, 0.01)

        def move(session=session, values=values):
            session.fusion.change({"mahony.kp": next(values)})
            assert session.fusion.wait_idle(600)

        ours_s, peer_s = side_by_side(move, plain_vqf(), 9)
        session.close()
        yield at_most(f"Fusing again, a user's Mahony filter in {language}", ours_s, "VQF", peer_s, 1)
        yield faster("The same", ours_s, "`ahrs`", package_s, 100)
