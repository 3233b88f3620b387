"""A whole log in memory, whatever file it came from."""

from dataclasses import dataclass, field

from fusion.samples import Samples


@dataclass(eq=False)
class Log:
    """The samples of a log, with what its reader has to say about them.

    `streams` maps a stream's name to its table. `assumptions` lists what the reader took the file to
    mean, and `warnings` what was wrong with it, each as a sentence for the user.
    """

    streams: Samples
    format: str = "samples"
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
