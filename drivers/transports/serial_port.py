"""A serial port or a pseudo-terminal, what its USB identity tells, and who else has it open."""

import errno
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import serial

from drivers.transports import Chunk
from fusion.errors import InputError

_PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
if sys.platform != "win32":
    import fcntl
    import termios

    _PORT_ERRORS += (termios.error,)  # pyserial lets it through when a port vanishes as it is opened.

_RESET_PULSE_S = 0.1
# Told not to wait at all, pyserial on Windows starts a write with the record of one that is still in flight.
_WINDOWS_WRITE_WAIT_S = 0.1


class SerialTransport:
    """Unless `patient`, a write drops what the port has no room for. `again` spares a failure the search
    for other ports, which can take seconds. `dtr` None leaves the choice to the port's USB identity.
    """

    def __init__(
        self,
        device: str,
        baud: int,
        *,
        dtr: bool | None = None,
        reset: bool = False,
        patient: bool = True,
        again: bool = False,
    ) -> None:
        self.warning = ""
        self._device = device
        if (holders := ", ".join(port_holders(device))) and not is_pseudo_terminal(device):
            raise InputError(f"{device} is in use by {holders}. Close that program first.")
        self.usb = None if again and not _is_there(device) else usb_identity(device)
        impatience_s = _WINDOWS_WRITE_WAIT_S if sys.platform == "win32" else 0
        self._port = serial.Serial(
            baudrate=baud, timeout=0, write_timeout=None if patient else impatience_s, exclusive=True
        )
        self._port.port = device
        # A native-USB board prints nothing until DTR is high, and one behind a chip may reset as it rises.
        # But only Windows can open a port without raising it, and RTS goes along, or it resets an ESP32.
        by_default = sys.platform != "win32" or (self.usb is not None and self.usb.is_native)
        self._port.dtr = self._port.rts = by_default if dtr is None else dtr
        try:
            self._port.open()
        except (ValueError, OverflowError, NotImplementedError) as error:
            raise InputError(f"Cannot open {device} at {baud} baud: {error}.") from error
        except _PORT_ERRORS as error:
            known = isinstance(error, OSError) and not again
            raise InputError(
                _explain(device, error) if known else f"Cannot open {device}: {error}."
            ) from error
        if holders:  # Stand-ins and bridges leave a pseudo-terminal open without reading it.
            self.warning = f"{device} is also open in {holders}. Bytes that it reads are missing here."
        self._claim()
        if reset:
            self._reset_board(then_high=dtr is not False)

    def _reset_board(self, *, then_high: bool) -> None:
        """An ESP32 is held in reset by RTS without DTR, and an Arduino restarts as DTR rises."""
        with suppress(OSError):  # A pseudo-terminal has no such lines.
            self._set_lines(dtr=False, rts=True)
            time.sleep(_RESET_PULSE_S)
            self._set_lines(dtr=True, rts=True)
            if not then_high:
                self._set_lines(dtr=False, rts=False)

    def _set_lines(self, *, dtr: bool, rts: bool) -> None:
        self._port.rts = rts
        self._port.dtr = dtr  # Last, since Windows' usbser.sys sends RTS only along with DTR.

    def _claim(self) -> None:
        """Keep later programs out, and DTR up on closing: its next rise would reset an Arduino."""
        if sys.platform != "win32":
            with suppress(*_PORT_ERRORS):
                fcntl.ioctl(self._port.fileno(), termios.TIOCEXCL)
                attributes = termios.tcgetattr(self._port.fileno())
                attributes[2] &= ~termios.HUPCL
                termios.tcsetattr(self._port.fileno(), termios.TCSANOW, attributes)

    def read(self, timeout_s: float) -> list[Chunk]:
        if self._port.timeout != timeout_s:  # Setting it configures the whole port again.
            self._port.timeout = timeout_s
        try:
            data = self._port.read(self._port.in_waiting or 1)
        except serial.SerialException as error:
            # Bytes that were there a moment ago are gone: the port has vanished, or has another reader.
            if holders := ", ".join(port_holders(self._device, far_end=True)):
                raise OSError(errno.EBUSY, f"{holders} has the port open too") from error
            raise
        if not data:
            return []
        with suppress(OSError):  # Hand over what has come; the next read reports the fault.
            data += self._port.read(self._port.in_waiting)
        return [Chunk(data, time.monotonic())]

    def write(self, data: bytes) -> None:
        with suppress(serial.SerialTimeoutException, BlockingIOError):
            if self._port.write_timeout is None or sys.platform == "win32":
                self._port.write(data)
            else:  # On a full port pyserial spins for ever, even when told not to wait.
                os.write(self._port.fileno(), data)

    def close(self) -> None:
        if sys.platform != "win32":
            with suppress(OSError):  # A pseudo-terminal would stay claimed.
                fcntl.ioctl(self._port.fileno(), termios.TIOCNXCL)
        with suppress(OSError):
            self._port.close()


def _is_there(device: str) -> bool:
    return sys.platform == "win32" or Path(device).exists()


def list_ports() -> list[tuple[str, str]]:
    """Each serial port's device and description, USB ones first. It can take seconds on Windows."""
    ports = sorted(listed_ports(), key=lambda port: port.vid is None)
    return [(port.device, "" if port.description == "n/a" else port.description) for port in ports]


def _explain(device: str, error: Any) -> str:
    # On Windows pyserial gives the cause only as text, and a port in use as a denied access.
    if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        found = ", ".join(name for name, _ in list_ports()[:8]) or "none"
        return (
            f"There is no serial port {device}. Check the cable and the name (ports found: {found}). "
            "A network link is spelled udp:HOST:PORT."
        )
    if error.errno in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{device} is in use. Close the program that has it open, such as a serial monitor."
    if error.errno in (errno.EACCES, errno.EPERM):
        return (
            f"No permission to open {device}. Join the group that owns it "
            "(on most Linux systems: sudo usermod -aG dialout $USER), then log in again."
        )
    if error.errno == errno.EISDIR or "Could not configure" in str(error) or Path(device).is_file():
        return f"{device} is not a serial port. To read a log file, use `gyrodeck open`."
    return f"Cannot open {device}: {error}."


# Makers of USB-serial chips: FTDI, Silicon Labs, WCH and Prolific.
_BRIDGE_VENDORS = (0x0403, 0x10C4, 0x1A86, 0x067B)
# The Uno and the Mega, whose second processor is such a chip, and resets the first as DTR rises.
_BRIDGE_PRODUCTS = {
    (vendor, product) for vendor in (0x2341, 0x2A03) for product in (1, 0x10, 0x42, 0x43, 0x243)
}
# 3D Robotics and PX4, CubePilot, Holybro, CUAV and Auterion; and ArduPilot's two under a shared vendor.
_AUTOPILOT_VENDORS = (0x26AC, 0x2DAE, 0x3162, 0x3163, 0x3185)
_AUTOPILOT_PRODUCTS = {(0x1209, 0x5740), (0x1209, 0x5741)}
_AUTOPILOT_NAME = re.compile(r"px4|ardupilot|pixhawk|\bfmu", re.IGNORECASE)


class UsbIdentity(NamedTuple):
    vendor: int
    product: int
    name: str = ""
    serial_number: str = ""

    @property
    def is_native(self) -> bool:
        """Whether the board's own processor speaks USB. Then the baud rate means nothing."""
        return self.vendor not in _BRIDGE_VENDORS and (self.vendor, self.product) not in _BRIDGE_PRODUCTS

    @property
    def is_autopilot(self) -> bool:
        known = self.vendor in _AUTOPILOT_VENDORS or (self.vendor, self.product) in _AUTOPILOT_PRODUCTS
        return known or _AUTOPILOT_NAME.search(self.name) is not None


def listed_ports() -> list[Any]:
    """Those that pyserial finds. Where it cannot look, as under Wine, a port can still be opened by name."""
    try:
        from serial.tools.list_ports import comports
    except (ImportError, AttributeError):
        return []
    return sorted(comports())


def usb_identity(device: str) -> UsbIdentity | None:
    """None for a port that is not on USB."""
    names = {device.removeprefix("\\\\.\\").upper(), os.path.realpath(device).upper()}
    for port in listed_ports():
        if port.vid is not None and port.device.upper() in names:
            name = " ".join(filter(None, (port.manufacturer, port.product))) or port.description
            return UsbIdentity(port.vid, port.pid, name, port.serial_number or "")
    return None


_PSEUDO_TERMINALS = "/dev/pts/"


def is_pseudo_terminal(device: str) -> bool:
    return os.path.realpath(device).startswith(_PSEUDO_TERMINALS)


def port_holders(device: str, *, far_end: bool = False) -> list[str]:
    """The other programs that have the port open, by name and number. Only Linux tells, of the user's own.

    The program at the far end of a pseudo-terminal often holds this end too without reading it, and counts
    only with `far_end`.
    """
    target, holders = os.path.realpath(device), []
    index = f"tty-index:\t{target.removeprefix(_PSEUDO_TERMINALS)}\n"
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # It may be another user's, or end meanwhile.
            files = {each.name: _target(each) for each in (process / "fd").iterdir()}
            if target not in files.values() or process.name == str(os.getpid()):
                continue
            masters = [name for name, file in files.items() if file.endswith("/ptmx")]
            if far_end or not any(index in (process / "fdinfo" / name).read_text() for name in masters):
                name = (process / "comm").read_text(errors="replace").strip()
                holders.append(f"{name} (process {process.name})")
    return holders


def _target(descriptor: Path) -> str:
    try:
        return str(descriptor.readlink())
    except OSError:
        return ""
