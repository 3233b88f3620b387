"""What a serial port's USB identity tells."""

import os
import re
from typing import Any, NamedTuple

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
