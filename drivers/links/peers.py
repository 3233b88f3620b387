"""Who is at the far end, so that what was learned of one device is not used on the next, or why none is."""

from drivers.links.health import LinkHealth
from drivers.links.link import LinkSettings
from drivers.protocols import parser_class
from drivers.transports.serial_port import UsbIdentity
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


def greeting(protocol: str) -> bytes:
    """Where the protocol is unknown, it is an autopilot that may be waiting for one."""
    return parser_class("mavlink" if protocol == "auto" else protocol).greeting


def holds_mavlink(data: bytes) -> bool:
    from drivers.protocols.mavlink.framing import count_frames

    return count_frames(data) > 0


def silence_hints(settings: LinkSettings, *, greeted: bool) -> str:
    silent = f"Nothing has come from {settings.address}."
    if settings.scheme in ("udp", "udpin", "tcpin"):
        port = settings.address.rpartition(":")[2]
        return f"{silent} Have the vehicle send to port {port} of this computer, and check the firewall."
    hints = ["Check that the board is powered and prints, and that its TX goes to the adapter's RX."]
    if settings.scheme:
        hints = ["Check the address and the port, and that the vehicle is running."]
    elif not settings.dtr:
        hints.append("Some boards wait for DTR (--dtr on), or print only after a restart (--reset).")
    if greeted or parser_class(settings.protocol).greets:
        hints += [] if settings.listen_only else ["It does not answer what Gyrodeck sends either."]
    else:
        hints.append("An autopilot may be waiting for a MAVLink heartbeat (--protocol mavlink).")
    return " ".join([silent, *hints])
