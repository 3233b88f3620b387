"""The line that carries a parameter's value to a board. `firmware/gyrodeck.h` reads it."""

from binascii import crc_hqx


def gain_line(name: str, value: float) -> str:
    """`$name=value*CRC`, without its newline. The CRC is that of the binary protocol."""
    body = f"{name}={value:.7g}"
    return f"${body}*{crc_hqx(body.encode(), 0xFFFF):04X}"
