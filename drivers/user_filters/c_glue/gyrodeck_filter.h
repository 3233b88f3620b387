/* The glue between a C filter and Gyrodeck. `gyrodeck new-filter mine.c` writes an example. */
#ifndef GYRODECK_FILTER_H
#define GYRODECK_FILTER_H

/* Axes are forward, right, down, so an accelerometer at rest and level reads (0, 0, -9.81). */
typedef struct {
    float dt;       /* s since the last sample; 0 if this is the first */
    int first;      /* 1 at the start, and after a gap */
    float gyro[3];  /* rad/s */
    float accel[3]; /* m/s^2 */
    float mag[3];   /* microtesla; zeros where there is no magnetometer */
} gyrodeck_sample;

/* A slider. Its value is written to `variable` before every step. */
typedef struct {
    const char *name;
    volatile float *variable;
    float initial, minimum, maximum;
    const char *unit; /* May be left out. */
} gyrodeck_parameter;

/* What gyrodeck_step writes: angles in radians, or w, x, y, z from the body to north-east-down. */
enum { GYRODECK_PITCH = 1, GYRODECK_ROLL_PITCH = 2, GYRODECK_QUATERNION = 4 };

/* Yours to write. It is called once for each sample. */
void gyrodeck_step(const gyrodeck_sample *sample, float *out);

/* GYRODECK_FILTER(GYRODECK_PITCH, {"gain", &gain, 0.5f, 0.01f, 10.0f, "Hz"}, ...); with any number of sliders. */
#define GYRODECK_FILTER(...) GYRODECK_FILTER_(__VA_ARGS__, {0})
#define GYRODECK_FILTER_(output, ...) \
    const int gyrodeck_output = output; \
    const gyrodeck_parameter gyrodeck_parameters[] = {__VA_ARGS__}

#endif
