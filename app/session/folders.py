"""Where the user's own settings, layouts, offset tables and recordings are kept."""

import os
from pathlib import Path

import platformdirs


def user_folder() -> Path:
    """The platform's data folder for Gyrodeck, or GYRODECK_HOME where that is set. It may not exist yet."""
    return Path(os.environ.get("GYRODECK_HOME") or platformdirs.user_data_dir("gyrodeck", appauthor=False))
