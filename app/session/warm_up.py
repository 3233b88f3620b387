"""Compiling the kernels, or loading them from the cache, before any sample has to wait for them."""

import math

import numpy as np

from app.session.fusion_run import FusionRun
from app.session.history import History
from app.session.raster import Raster
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import Registry
from fusion.samples import CANONICAL_COLUMNS, Table, split_streams


def warm_up(registry: Registry) -> None:
    """Run the kernels that the GUI thread and the fusion thread call, on a few made-up samples."""
    rows = 32
    table = Table(np.arange(rows) / 100.0, np.full((rows, len(CANONICAL_COLUMNS)), 0.5), CANONICAL_COLUMNS)
    table.values[rows // 2, 0] = 1e6  # Sane samples would skip the IMU's conversion.
    history = History({})
    run = FusionRun(history, Parameters(registry=registry.without(*registry.filters)), math.inf, None)
    run.feed(split_streams(table), math.inf)
    raster = Raster(8, 8, (0.0, 1.0), (1.0, 0.0))
    raster.draw(*history.envelope("gyro_x", 0.0, 1.0, 10), colour=1)
    raster.rows()
