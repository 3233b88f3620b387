"""`gyrodeck new-filter`: a working filter for the user to start from."""

from argparse import Namespace

from app.commands.common import check_output
from drivers.user_filters.loading import ENDINGS, starter_text
from fusion.errors import InputError, printable
from fusion.findings import shell_word
from recordings.files import atomic_write


def run_new_filter(arguments: Namespace) -> None:
    path = arguments.file
    check_output(path, ENDINGS)
    text = starter_text(path)
    if path.exists():
        raise InputError(f"{path} is there already, and is left as it is. Name another file.")
    with atomic_write(path) as stream:
        stream.write(text.encode())
    word = shell_word(path.as_posix())  # Windows takes these slashes too, and no shell changes them.
    print(printable(f"Wrote {path}. Try it with: gyrodeck demo flapper --filter {word}"))
