"""Telling one device from another, so that what was learned of one is not used on the next."""

from drivers.links.health import LinkHealth
from drivers.links.link import LinkSettings
from drivers.transports.usb import UsbIdentity
from fusion.log import Log

SIMULATOR = "a simulator"


def is_simulator(device: str) -> bool:
    return device.startswith(SIMULATOR)


def identify(settings: LinkSettings, usb: UsbIdentity | None, health: LinkHealth, sender: str | None) -> str:
    """A name for people, which is the same in every run. Only a simulator knows its true attitude."""
    place = settings.address.strip()
    if usb is not None:
        place = f"{usb.name} {usb.serial_number}" if usb.serial_number else f"{usb.name} at {place}"
    elif sender is not None and settings.scheme != "udpout":
        place += f" from {sender.rpartition(':')[0]}"
    simulated = health.simulated or "reference" in health.streams
    return f"{SIMULATOR if simulated else health.device or f'a {health.protocol} device'} on {place}"


def log_device(log: Log, name: str) -> str:
    """The same for a log. One with a reference counts as simulated, which is safe even if it is real."""
    return f"{SIMULATOR}'s log, {name}" if "reference" in log.streams else f"the log {name}"
