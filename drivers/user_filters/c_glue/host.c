/* Compiled beside a user's filter. It is all that the library exports. __init__.py describes the rows. */
#include <math.h>

#include "gyrodeck_filter.h"

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

extern const int gyrodeck_output;
extern const gyrodeck_parameter gyrodeck_parameters[];

EXPORTED int gyrodeck_host_output(void) { return gyrodeck_output; }

EXPORTED const gyrodeck_parameter *gyrodeck_host_parameters(void) { return gyrodeck_parameters; }

EXPORTED void gyrodeck_host_run(const double *values, const double *rows, double *results, int count)
{
    for (; count > 0; count--, rows += 11, results += 4) {
        gyrodeck_sample sample = {(float)rows[0], rows[1] != 0.0, {0}, {0}, {0}};
        float out[4] = {NAN, NAN, NAN, NAN};
        for (int axis = 0; axis < 3; axis++) {
            sample.gyro[axis] = (float)rows[2 + axis];
            sample.accel[axis] = (float)rows[5 + axis];
            sample.mag[axis] = (float)rows[8 + axis];
        }
        for (int index = 0; gyrodeck_parameters[index].name; index++)
            *gyrodeck_parameters[index].variable = (float)values[index];
        gyrodeck_step(&sample, out);
        for (int index = 0; index < 4; index++) results[index] = out[index];
    }
}
