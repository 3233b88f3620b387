"""The names of flight modes."""

_ARDUPILOT = {
    "Copter": "Stabilize,Acro,AltHold,Auto,Guided,Loiter,RTL,Circle,,Land,,Drift,,Sport,Flip,AutoTune,"
    "PosHold,Brake,Throw,Avoid ADSB,Guided NoGPS,Smart RTL,"
    "FlowHold,Follow,ZigZag,SystemID,Autorotate,Auto RTL,Turtle",
    "Plane": "Manual,Circle,Stabilize,Training,Acro,FBWA,FBWB,Cruise,AutoTune,,Auto,RTL,Loiter,Takeoff,"
    "Avoid ADSB,Guided,Initialising,QStabilize,QHover,QLoiter,QLand,QRTL,QAutoTune,QAcro,Thermal,"
    "Loiter to QLand,AutoLand",
}
# Only the numbers that have kept their meaning from version to version.
_PX4_STATES = (
    "Manual,Altitude,Position,Mission,Hold,Return,,,,,Acro,,Descend,Termination,Offboard,Stabilized,,"
    "Takeoff,Land,Follow target,Precision land,Orbit,VTOL takeoff"
)
_PX4_MAIN_MODES = ",Manual,Altitude,Position,Auto,Acro,Offboard,Stabilized,Rattitude,,Termination"
_PX4_AUTO_MODES = "Auto,Ready,Takeoff,Hold,Mission,Return,Land,,Follow target,Precision land,VTOL takeoff"
_PX4_AUTO = 4


def ardupilot_mode(firmware: str, number: int) -> str:
    """`firmware` is Plane or Copter. The modes of any other go by their numbers."""
    return _listed(_ARDUPILOT.get(firmware, ""), number)


def px4_state(number: int) -> str:
    """A log's `nav_state`."""
    return _listed(_PX4_STATES, number)


def px4_mode(custom_mode: int) -> str:
    """A heartbeat's, whose third byte is the mode and whose fourth says which automatic one."""
    main, automatic = custom_mode >> 16 & 255, custom_mode >> 24
    return _listed(_PX4_AUTO_MODES, automatic) if main == _PX4_AUTO else _listed(_PX4_MAIN_MODES, main)


def _listed(names: str, number: int) -> str:
    return dict(enumerate(names.split(","))).get(number) or str(number)
