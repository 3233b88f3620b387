"""What the attitude gives the other estimators: its modes, and the columns of its output."""

# What the attitude rests on. Coasting is the gyro alone, with its biases known, through a short dropout.
IMU_ONLY, COASTING, AIR_DATA, VELOCITY_AIDED, ROTOR_DRAG, CRUISE_SPEED = range(6)

# The quaternion takes four columns, and the gyro's bias three.
QUATERNION, MODE, SIGMA, BIAS, LATENCY_FOUND = 0, 4, 5, 6, 9
TRUSTED, GENTLE, STEADY, HEADING_SIGMA, HEADING_TRUSTED = range(10, 15)
