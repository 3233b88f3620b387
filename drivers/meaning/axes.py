"""Checking the sensors' axes."""

from drivers.options import ReadOptions
from fusion.samples import Samples


def check_axes(streams: Samples, options: ReadOptions) -> list[str]:
    return []
