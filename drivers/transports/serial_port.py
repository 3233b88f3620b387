"""A serial port or a pseudo-terminal."""

import errno
import os
import sys
import time
from contextlib import suppress
from typing import Any

import serial

from drivers.transports import Chunk
from fusion.errors import InputError

_PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
if sys.platform != "win32":
    import termios

    _PORT_ERRORS += (termios.error,)  # pyserial lets it through when a port vanishes as it is opened.

_RESET_PULSE_S = 0.1


class SerialTransport:
    """Unless `patient`, a write drops what the port has no room for. `again` spares a failure the search
    for other ports, which can take seconds.
    """

    def __init__(
        self, device: str, baud: int, *, reset: bool = False, patient: bool = True, again: bool = False
    ) -> None:
        self._port = serial.Serial(
            baudrate=baud, timeout=0, write_timeout=None if patient else 0, exclusive=True
        )
        self._port.port = device
        if sys.platform == "win32":
            # Elsewhere the system raises both lines on opening, and lowering them resets an ESP32.
            self._port.dtr = self._port.rts = False
        try:
            self._port.open()
        except (ValueError, OverflowError, NotImplementedError) as error:
            raise InputError(f"Cannot open {device} at {baud} baud: {error}.") from error
        except _PORT_ERRORS as error:
            known = isinstance(error, OSError) and not again
            raise InputError(
                _explain(device, error) if known else f"Cannot open {device}: {error}."
            ) from error
        self._keep_lines_on_close()
        if reset:
            self._reset_board()

    def _reset_board(self) -> None:
        """An ESP32 is held in reset by RTS without DTR, and an Arduino restarts as DTR rises."""
        with suppress(OSError):  # A pseudo-terminal has no such lines.
            self._port.dtr, self._port.rts = False, True
            time.sleep(_RESET_PULSE_S)
            self._port.dtr = True

    def _keep_lines_on_close(self) -> None:
        """If DTR fell on closing, its rise at the next opening would reset an Arduino."""
        if sys.platform != "win32":
            with suppress(termios.error):
                attributes = termios.tcgetattr(self._port.fileno())
                attributes[2] &= ~termios.HUPCL
                termios.tcsetattr(self._port.fileno(), termios.TCSANOW, attributes)

    def read(self, timeout_s: float) -> list[Chunk]:
        if self._port.timeout != timeout_s:  # Setting it configures the whole port again.
            self._port.timeout = timeout_s
        data = self._port.read(self._port.in_waiting or 1)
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
        with suppress(OSError):
            self._port.close()


def list_ports() -> list[tuple[str, str]]:
    """Each serial port's device and description, USB ones first. It can take seconds on Windows."""
    from serial.tools.list_ports import comports

    ports = sorted(sorted(comports()), key=lambda port: port.vid is None)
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
    if error.errno == errno.EISDIR or "Could not configure" in str(error):
        return f"{device} is not a serial port. To read a log file, use `gyrodeck open`."
    return f"Cannot open {device}: {error}."
