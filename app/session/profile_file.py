"""The profile that the window works with."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from app.session.fusion_thread import FusionThread
from app.session.mailbox import Mailbox
from app.session.offset_tables import LiveOffsets, OffsetTable
from app.session.source import Source
from app.session.system import user_folder
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.pipeline.parameters import Parameters
from recordings.files import make_folder, set_aside
from recordings.formats.unused_options import ProfileOptions
from recordings.profiles import Profile, read_settings, spare_remarks, write_settings


def last_profile_path() -> Path:
    """Where parameters that were not saved are kept when the window closes."""
    return user_folder() / "last-parameters.toml"


class ProfileFile:
    """For the GUI thread. Its methods raise InputError, and then change nothing."""

    def __init__(self, fusion: FusionThread, mailbox: Mailbox, source: Source, offsets: LiveOffsets) -> None:
        self._fusion, self._mailbox, self._source, self._offsets = fusion, mailbox, source, offsets
        self._saved = fusion.parameters

    def open(self, path: Path) -> None:
        """Its reading options serve the next source."""
        profile = Profile.load(path, registry=self._fusion.parameters.registry)
        self._offsets.take_profile(profile.parameters, profile.table_device, str(path.resolve()))
        with self._fusion.changed:
            self._fusion.retune(Parameters(self._fusion.parameters, spare=profile.parameters.spare))
        self._mailbox.post("warning", *spare_remarks(profile.parameters))
        self._source.profile_path, self._source.profile_options = path, profile.options
        self._saved = profile.parameters

    def save(self, path: Path) -> None:
        """With the table as learned. A file there that cannot be read is moved aside."""
        source = self._source
        source.check_output(path)
        try:
            if path.is_file():
                Profile.load(path, registry=self._fusion.parameters.registry)
        except InputError as error:
            self._mailbox.post("warning", f"{error} {set_aside(path)}")
        options = source.options if source.log_path or source.is_live else source.profile_options
        learned = self._offsets.learned_parameters()
        Profile(learned, options, self._offsets.device).save(path)
        self._offsets.warn_if_doubtful(learned)
        source.profile_path, source.profile_options = path, ProfileOptions.of(options)
        self._saved = self._fusion.parameters

    def save_read_options(self, path: Path, options: ReadOptions) -> None:
        """A profile that exists keeps its parameters, and the options that do not concern text."""
        source = self._source
        source.check_output(path)
        values, former, device = (
            read_settings(path, self._fusion.parameters.registry) if path.exists() else ({}, options, "")
        )
        kept = {name: getattr(former, name) for name in ("imu", "vehicle", "velocity", "flight", "topic")}
        options = replace(options, **kept)
        write_settings(path, values, options, device)
        if source.profile_path is not None and source.profile_path.resolve() == path.resolve():
            source.profile_options = ProfileOptions.of(options)

    def keep_unsaved(self) -> None:
        """Call it as the window closes. A failure is ignored, since no window is left to show it."""
        saved, self._saved = self._saved, self._fusion.parameters
        saved = saved.under(self._saved.registry)[0]
        if self._saved.differences(saved).keys() - OffsetTable().as_parameters().keys():
            with suppress(InputError):
                make_folder(last_profile_path().parent)
                Profile(self._saved, self._source.profile_options, self._offsets.device).save(
                    last_profile_path()
                )
