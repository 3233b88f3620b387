"""A peer that says nothing: making it talk, and what to tell the user if it will not."""

from functools import cache

from drivers.links.link import LinkSettings


@cache
def greeting(protocol: str) -> bytes:
    """A harmless packet, from which a waiting vehicle learns that we are there."""
    if protocol in ("text", "binary"):
        return b"\n" if protocol == "text" else b"\0"
    from drivers.protocols.mavlink.station import GREETING

    return GREETING


def holds_mavlink(data: bytes) -> bool:
    from drivers.protocols.mavlink import count_frames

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
    if greeted or settings.protocol == "mavlink":
        hints += [] if settings.listen_only else ["It does not answer what Gyrodeck sends either."]
    else:
        hints.append("An autopilot may be waiting for a MAVLink heartbeat (--protocol mavlink).")
    return " ".join([silent, *hints])
