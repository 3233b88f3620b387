"""The smoothed attitude of the open log, kept up with the parameters while the user wants it."""

from functools import partial

from app.session.fusion_thread import FusionThread
from app.session.jobs import Check, Job
from app.session.mailbox import Mailbox
from app.session.source import Source
from fusion.errors import InputError
from fusion.log import Log
from fusion.pipeline import prefilter
from fusion.pipeline.batch import ordered_streams
from fusion.pipeline.parameters import Parameters
from fusion.samples import Table


def _smooth(log: Log, parameters: Parameters, check: Check) -> Table:
    from fusion.pipeline.smoother import smooth

    streams = ordered_streams(log.streams)
    if "imu" not in streams:
        raise InputError("This log has no IMU, so there is no attitude to smooth.")
    return smooth(streams, parameters, check).attitude


class Smoothing:
    """For the GUI thread."""

    def __init__(self, fusion: FusionThread, mailbox: Mailbox, source: Source) -> None:
        self.wanted = False
        self.job: Job[Table] = Job()
        self._fusion, self._mailbox, self._source = fusion, mailbox, source
        self._started: tuple[int, Parameters] | None = None

    def poll(self) -> None:
        fusion, log, parameters = self._fusion, self._source.log, self._fusion.parameters
        if self._started and not (self.wanted and self._started[0] == self._source.number):
            self._started = None
            self.job.cancel()
            fusion.order(lambda: fusion.run.show_smoothed(None))
        if not self.wanted or log is None or fusion.loaded_share is not None:
            return
        if not self._started or "attitude" in parameters.registry.affected_by(
            parameters.differences(self._started[1]).keys() - prefilter.OFF.keys()
        ):
            self._started = (self._source.number, parameters)
            self.job.start(partial(_smooth, log, parameters))
        try:
            if (attitude := self.job.take()) is not None:
                fusion.order(lambda: fusion.run.show_smoothed(attitude))
        except Exception as error:
            self._mailbox.post_failure("Smoothing failed", error)
