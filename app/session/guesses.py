"""Which of the things assumed about a source deserve the user's attention."""

from app.session.session import Session

# How the sentences begin that hold for canonical input too.
_ROUTINE = ("The protocol is", "Canonical names mean", "These columns are channels", "The sensor's")
# Words in the names of the formats whose columns and units are not the user's to correct.
_SELF_DESCRIBING = ("ULog", "DataFlash", "MAVLink", "recording")


def is_text(session: Session) -> bool:
    if health := session.link_health():
        return health.protocol == "text"
    return session.log is not None and not any(word in session.log.format for word in _SELF_DESCRIBING)


def guesses(session: Session) -> list[str]:
    """Empty for canonical text, and for formats that state their own meaning."""
    if not is_text(session):
        return []
    return [sentence for sentence in session.assumptions() if not sentence.startswith(_ROUTINE)]
