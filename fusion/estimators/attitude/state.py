"""The records that the aided attitude keeps between blocks, and its settings."""

import numpy as np

from fusion.maths.delay_line import DELAY_LINE

# What the attitude rests on. Coasting is the gyro alone, with its biases known, through a short dropout.
IMU_ONLY, COASTING, AIR_DATA, VELOCITY_AIDED, ROTOR_DRAG = range(5)

# The columns of the output. The quaternion takes four, and the gyro's bias three.
QUATERNION, MODE, SIGMA, BIAS, LATENCY_FOUND = 0, 4, 5, 6, 9
TRUSTED, GENTLE, STEADY = range(10, 13)

SETTINGS = np.dtype(
    [
        ("use_velocity", "?"),
        ("use_air", "?"),
        ("use_drag", "?"),
        ("find_latency", "?"),
        ("direction", "f8"),  # −1 where the smoother runs time backwards.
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
        ("aid", "i8"),  # The mode whose velocity they hold: over the ground, through the air, or unaided.
        ("aided_s", "f8"),
        ("used_fix_s", "f8"),
        ("used_flow_s", "f8"),
        ("first_fix_s", "f8"),  # The fix that a start will measure its acceleration from.
        ("first_fix", "f8", (3,)),
        ("fix_variance", "f8"),  # As the fixes themselves show it.
        ("too_noisy", "?"),
        ("fixes_seen", "i8"),
        ("last_fixes", "f8", (2, 3)),  # The one before, and the one before that.
        ("last_innovation", "f8", (3,)),
        ("rejected_s", "f8"),  # When the present run of rejected fixes began; NaN outside one.
        ("doubt", "f8"),  # Rises with each restart of the velocity, and fades.
        ("lone_fixes", "i8"),  # How many in a row came after the one before had gone stale.
        ("close_fixes", "i8"),  # How many in a row came soon after the one before.
        ("steady_velocity", "f8", (3,)),  # As it was when it last changed by more than noise,
        ("stirred_s", "f8"),  # which was then.
        ("had_field", "?"),  # The magnetometer has been heard since the bank started.
        ("last_rate", "f8", (3,)),  # The gyro's mean over the last step,
        ("unrest", "f8"),  # and how much that has lately changed from step to step.
        ("corrected", "f8", (3,)),  # The tilt's recent corrections, added up.
        ("roaming", "f8"),  # With no aid: the mean square of the velocity.
        ("fixes_taken", "i8"),
        ("restarts", "i8"),  # Those that doubt brought about.
    ],
    align=True,
)

OUTPUT = np.dtype(
    [
        ("filtered", "?"),  # The estimate is the bank's, and not VQF's.
        ("estimate", "f8", (4,)),
        ("tilt_variance", "f8"),
        ("anchor", "f8", (4,)),  # From the strapdown's frame to the world's.
        ("tilt_offset", "f8", (3,)),  # What is shown, less the estimate. It fades.
        ("heading_offset", "f8"),
        ("previous_rate", "f8", (3,)),
        ("previous_force", "f8", (3,)),
    ],
    align=True,
)

ENVELOPES = np.dtype(
    [
        ("force", "f8", (3,)),  # Low-passed, in body axes and in g,
        ("yaw_rate", "f8"),
        ("load", "f8", (3,)),  # and the acceleration in the world frame,
        ("sustained_load", "f8", (3,)),  # which is also low-passed for longer,
        ("body_load", "f8", (3,)),  # and so in body axes.
        ("turning", "f8"),  # The yaw rate's size, low-passed for as long.
        ("left_s", "f8", (3,)),  # When each envelope was last left: for TRUSTED, GENTLE and STEADY.
        ("inside", "f8", (3,)),
        ("untrusted_s", "f8"),
        ("rough_s", "f8"),
        ("total_s", "f8"),
    ],
    align=True,
)

STATE = np.dtype(
    [
        ("settings", SETTINGS),
        ("strapdown", STRAPDOWN),
        ("supervisor", SUPERVISOR),
        ("output", OUTPUT),
        ("envelopes", ENVELOPES),
        ("traced", "i8"),  # How many moments of the smoother's trace have been passed.
    ],
    align=True,
)

# The bank's estimate at a row, for the smoother. `aid` is −1 where there is none.
TRACE = np.dtype(
    [
        ("row", "i8"),
        ("aid", "i8"),
        ("knows_north", "?"),
        ("filtered", "?"),
        ("rough", "?"),
        ("q", "f8", (4,)),
        ("velocity", "f8", (3,)),
        ("covariance", "f8", (6, 6)),  # Of the angle and the velocity.
    ],
    align=True,
)
