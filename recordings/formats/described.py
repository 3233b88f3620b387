"""What the reading options mean for a log that describes itself."""

from collections.abc import Collection

from drivers.assembler import in_body_frame
from drivers.options import ReadOptions
from drivers.text.meaning import check_axes
from fusion.findings import Kind
from fusion.log import Log


def apply_options(log: Log, options: ReadOptions, used: Collection[str], axes: str | None = None) -> None:
    """`used` are the options that the reader has obeyed, and `axes` are the format's usual ones."""
    turned = options.over_axes(axes)
    if turned.axes is not None:
        log.axes, log.streams = turned.axes, in_body_frame(log.streams, turned.axes)
        text = f"The IMU and the magnetometer were turned by the axes {turned.axes}"
        log.findings.assume(Kind.MOUNTING, text + ("." if options.axes else ", which are the log's own."))
    if axes:  # Unlike an autopilot's, such a sensor may be mounted in any way.
        log.findings += check_axes(log.streams, turned, with_gyro=False)
    if unused := [f"--{name}" for name in options.given() if name != "axes" and name not in used]:
        log.findings.assume(
            Kind.OPTION,
            f"These options do not apply to this kind of log, and are not used: {', '.join(unused)}.",
        )
