"""ArduPilot's α and β come from its own wind estimate, so they are kept apart from a vane's."""

COMPUTED_ANGLES = ("autopilot_alpha_deg", "autopilot_beta_deg")
COMPUTED_ANGLES_CAVEAT = (
    "The autopilot computes alpha and beta from its wind estimate: they are not measured, so they are only "
    f"plotted, as {' and '.join(COMPUTED_ANGLES)}."
)
