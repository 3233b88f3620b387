"""Working out what columns mean."""

from drivers.meaning.interpretation import Column, Heading, Interpretation, Term
from drivers.options import ReadOptions, parse_columns
from drivers.protocols.time_names import find_time_column
from fusion.errors import AmbiguousInputError
from fusion.samples import CANONICAL_COLUMNS, Array


def interpret(
    heading: Heading, sample: Array, options: ReadOptions, *, live: bool, final: bool
) -> Interpretation | None:
    names = parse_columns(options.columns) if options.columns else heading.names
    if not names:
        raise AmbiguousInputError("There is no header. Name the columns with --columns.")
    time = find_time_column(names)
    if not (time or live or options.rate):
        raise AmbiguousInputError("There is no time column. Give the rows a second with --rate.")
    return Interpretation(
        (Term(names.index(time.name), 1 / time.ticks_per_s),) if time else (),
        {name: (Term(index),) for index, name in enumerate(names) if not time or name != time.name},
        tuple(Column(name, name if name in ("t", *CANONICAL_COLUMNS) else None) for name in names),
        options.rate,
    )
