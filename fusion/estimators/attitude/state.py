"""The records that the aided attitude keeps between blocks, and its settings."""

import numpy as np

from fusion.maths.delay_line import DELAY_LINE

# What the attitude rests on. Coasting is the gyro alone, with its biases known, through a short dropout.
IMU_ONLY, COASTING, AIR_DATA, VELOCITY_AIDED = range(4)

# The columns of the output: the quaternion, the mode, the tilt's deviation, and the gyro's bias.
QUATERNION, MODE, SIGMA, BIAS = 0, 4, 5, 6

SETTINGS = np.dtype(
    [
        ("use_velocity", "?"),
        ("use_air", "?"),
        ("velocity_latency_s", "f8"),
        ("air_latency_s", "f8"),
        ("velocity_noise", "f8"),
        ("gyro_noise", "f8"),
        ("accel_noise", "f8"),
        ("gustiness", "f8"),
        ("minimum_airspeed", "f8"),
        ("coast_s", "f8"),
    ],
    align=True,
)

# The IMU integrated in a frame of its own. Any filter takes its increments from two moments of this.
STRAPDOWN = np.dtype(
    [
        ("t", "f8"),
        ("q", "f8", (4,)),
        ("push", "f8", (3,)),  # The integral of specific force, in that frame.
        ("gyro_bias", "f8", (3,)),  # Taken off the rate as it is integrated.
        # What the samples' roughness and the turn itself add to the noise, since the filters last stepped.
        ("angle_variance", "f8"),
        ("velocity_variance", "f8"),
        ("stepped_s", "f8"),
        ("stepped_q", "f8", (4,)),
        ("stepped_push", "f8", (3,)),
        ("started_s", "f8"),
        ("line", DELAY_LINE),
    ],
    align=True,
)

SUPERVISOR = np.dtype(
    [
        ("mode", "i8"),
        ("filters", "i8"),  # How many of the bank are running.
        ("through_air", "?"),  # Their velocity is through the air, and not over the ground.
        ("aided_s", "f8"),
        ("used_fix_s", "f8"),
        ("used_flow_s", "f8"),
        ("first_fix_s", "f8"),  # The fix that a start will measure its acceleration from.
        ("first_fix", "f8", (3,)),
        ("fix_variance", "f8"),  # As the fixes themselves show it.
        ("last_innovation", "f8", (3,)),
        ("rejected_s", "f8"),  # When the present run of rejected fixes began; NaN outside one.
        ("doubt", "f8"),  # Rises with each restart of the velocity, and fades.
        ("lone_fixes", "i8"),  # How many in a row came after the one before had gone stale.
        ("steady_velocity", "f8", (3,)),  # As it was when it last changed by more than noise,
        ("stirred_s", "f8"),  # which was then.
        ("had_field", "?"),  # The magnetometer has been heard since the bank started.
        ("gyro_bias_size", "f8"),  # What to expect of an axis whose bias has not shown yet.
        ("fixes_taken", "i8"),
        ("restarts", "i8"),  # Those that doubt brought about.
    ],
    align=True,
)

OUTPUT = np.dtype(
    [
        ("aided", "?"),
        ("anchor", "f8", (4,)),  # From the strapdown's frame to the world's.
        ("tilt_offset", "f8", (3,)),  # What is shown, less the estimate. It fades.
        ("heading_offset", "f8"),
        ("previous_rate", "f8", (3,)),
        ("previous_force", "f8", (3,)),
    ],
    align=True,
)

STATE = np.dtype(
    [("settings", SETTINGS), ("strapdown", STRAPDOWN), ("supervisor", SUPERVISOR), ("output", OUTPUT)],
    align=True,
)
