/* Mahony's filter as firmware has it: global gains, and state in static variables. */
#include <math.h>

volatile float kp = 1.0f, ki = 0.3f;
static float q[4] = {1.0f, 0.0f, 0.0f, 0.0f}, bias[3];

static void normalize(float *v, int count)
{
    float square = 0.0f;
    for (int i = 0; i < count; i++) square += v[i] * v[i];
    const float factor = 1.0f / sqrtf(square);
    for (int i = 0; i < count; i++) v[i] *= factor;
}

static void update(const float gyro[3], float ax, float ay, float az, float dt)
{
    const float w = q[0], x = q[1], y = q[2], z = q[3];
    const float down[3] = {2 * (x * z - w * y), 2 * (w * x + y * z), w * w - x * x - y * y + z * z};
    float seen[3] = {ax, ay, az}, half[3];
    normalize(seen, 3);
    for (int i = 0; i < 3; i++) {
        const float error = seen[(i + 1) % 3] * down[(i + 2) % 3] - seen[(i + 2) % 3] * down[(i + 1) % 3];
        bias[i] -= ki * error * dt;
        half[i] = 0.5f * dt * (gyro[i] - bias[i] + kp * error);
    }
    q[0] -= x * half[0] + y * half[1] + z * half[2];
    q[1] += w * half[0] + y * half[2] - z * half[1];
    q[2] += w * half[1] + z * half[0] - x * half[2];
    q[3] += w * half[2] + x * half[1] - y * half[0];
    normalize(q, 4);
}

#include "gyrodeck_filter.h"

GYRODECK_FILTER(GYRODECK_QUATERNION, {"kp", &kp, 1.0f, 0.001f, 20.0f}, {"ki", &ki, 0.3f, 0.0f, 2.0f});

void gyrodeck_step(const gyrodeck_sample *sample, float *out)
{
    update(sample->gyro, -sample->accel[0], -sample->accel[1], -sample->accel[2], sample->dt);
    for (int i = 0; i < 4; i++) out[i] = q[i];
}
