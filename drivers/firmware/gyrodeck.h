/* SPDX-License-Identifier: MIT */
/* Encodes Gyrodeck's binary protocol, version 1, and reads the gains that it sends back.
 * C99 or C++; no heap, no double, any byte order.
 *
 *     static gyrodeck_encoder encoder;   (all zeros at the start)
 *     size_t size = gyrodeck_imu(&encoder, micros(), gyro, accel);
 *     send(encoder.frame, size);
 *
 * Each function replaces encoder.frame and returns its size, so use one encoder a link, from one thread.
 * Units are SI and radians. The body frame is forward-right-down, so an accelerometer at rest and level
 * reads (0, 0, -9.81). Quaternions are w, x, y, z, from the body to north-east-down.
 * time_us is when the sample was taken, and may wrap.
 *
 * This header has been run on a desktop computer only, not on a board.
 */
#ifndef GYRODECK_H
#define GYRODECK_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define GYRODECK_MAX_FRAME_BYTES 36

/* Does not compile where a float is not four bytes wide. */
typedef char gyrodeck_float_has_four_bytes[sizeof(float) == 4 ? 1 : -1];

typedef struct {
    uint8_t frame[GYRODECK_MAX_FRAME_BYTES];
    /* The rest is private. */
    uint8_t size;
    uint8_t code_at;
    uint16_t crc;
    uint16_t sequences[8];
} gyrodeck_encoder;

/* COBS: each zero gives way to the distance to the next one. */
static inline void gyrodeck_stuff_(gyrodeck_encoder *encoder, uint8_t value) {
    if (value == 0) {
        encoder->frame[encoder->code_at] = (uint8_t)(encoder->size - encoder->code_at);
        encoder->code_at = encoder->size;
    }
    encoder->frame[encoder->size++] = value;
}

/* CRC-16/CCITT-FALSE, which starts from 0xFFFF. */
static inline uint16_t gyrodeck_crc_(uint16_t crc, uint8_t value) {
    unsigned mixed = ((unsigned)crc >> 8 ^ value) & 0xFFu;
    mixed ^= mixed >> 4;
    return (uint16_t)((unsigned)crc << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed);
}

/* Appends `count` bytes, lowest first, and takes them into the CRC. */
static inline void gyrodeck_put_(gyrodeck_encoder *encoder, uint32_t value, uint8_t count) {
    for (; count > 0; count--, value >>= 8) {
        encoder->crc = gyrodeck_crc_(encoder->crc, (uint8_t)value);
        gyrodeck_stuff_(encoder, (uint8_t)value);
    }
}

static inline size_t gyrodeck_packet_(
    gyrodeck_encoder *encoder, uint8_t type, uint32_t time_us, const float *values, uint8_t count
) {
    encoder->frame[0] = 0;
    encoder->code_at = 1;
    encoder->size = 2;
    encoder->crc = 0xFFFFu;
    gyrodeck_put_(encoder, 0xA0u + type, 1);
    gyrodeck_put_(encoder, encoder->sequences[type - 1]++, 2);
    gyrodeck_put_(encoder, time_us, 4);
    for (uint8_t index = 0; index < count; index++) {
        uint32_t bits;
        memcpy(&bits, &values[index], sizeof bits);
        gyrodeck_put_(encoder, bits, 4);
    }
    gyrodeck_put_(encoder, encoder->crc, 2);
    gyrodeck_stuff_(encoder, 0);
    return encoder->size;
}

/* Stands for a value that the vehicle does not measure. It is a NaN. */
static inline float gyrodeck_absent(void) {
    const uint32_t bits = 0x7FC00000ul;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* rad/s and m/s^2. */
static inline size_t gyrodeck_imu(
    gyrodeck_encoder *encoder, uint32_t time_us, const float gyro[3], const float accel[3]
) {
    const float values[6] = {gyro[0], gyro[1], gyro[2], accel[0], accel[1], accel[2]};
    return gyrodeck_packet_(encoder, 1, time_us, values, 6);
}

/* Microtesla. */
static inline size_t gyrodeck_mag(gyrodeck_encoder *encoder, uint32_t time_us, const float field[3]) {
    return gyrodeck_packet_(encoder, 2, time_us, field, 3);
}

/* The motor's duty ratio, from 0 to 1. */
static inline size_t gyrodeck_duty(gyrodeck_encoder *encoder, uint32_t time_us, float duty) {
    return gyrodeck_packet_(encoder, 3, time_us, &duty, 1);
}

/* m/s, rad, rad, Pa and K. Any may be gyrodeck_absent(). */
static inline size_t gyrodeck_air(
    gyrodeck_encoder *encoder, uint32_t time_us, float eas, float alpha, float beta, float pressure,
    float temperature
) {
    const float values[5] = {eas, alpha, beta, pressure, temperature};
    return gyrodeck_packet_(encoder, 4, time_us, values, 5);
}

/* Navigation: m/s north, east and down. */
static inline size_t gyrodeck_velocity(gyrodeck_encoder *encoder, uint32_t time_us, const float velocity[3]) {
    return gyrodeck_packet_(encoder, 5, time_us, velocity, 3);
}

/* Navigation: the vehicle's own estimate of its attitude. */
static inline size_t gyrodeck_attitude(gyrodeck_encoder *encoder, uint32_t time_us, const float q[4]) {
    return gyrodeck_packet_(encoder, 6, time_us, q, 4);
}

/* The true attitude, as from motion capture. */
static inline size_t gyrodeck_reference(gyrodeck_encoder *encoder, uint32_t time_us, const float q[4]) {
    return gyrodeck_packet_(encoder, 7, time_us, q, 4);
}

/* The true sideslip, in radians. */
static inline size_t gyrodeck_reference_beta(gyrodeck_encoder *encoder, uint32_t time_us, float beta) {
    return gyrodeck_packet_(encoder, 8, time_us, &beta, 1);
}

/* Reads the lines that a slider sends with --allow-send, on a text or a binary link: $name=value*CRC
 *
 *     static gyrodeck_gain gain;   (all zeros at the start)
 *     if (gyrodeck_read_gain(&gain, Serial.read()) && strcmp(gain.name, "mine.cutoff") == 0)
 *         cutoff = gain.value;
 */
typedef struct {
    char name[104];
    float value;
    uint8_t size; /* Private: 1 more than the bytes since the $, or 0 outside a line. */
} gyrodeck_gain;

/* A decimal such as -1.25e-05. strtod would bring in doubles. */
static inline float gyrodeck_number_(const char *text) {
    const float sign = *text == '-' ? -1.0f : 1.0f;
    float digits = 0.0f, scale = 1.0f;
    int exponent = 0, power = 0, after_point = 0;
    for (text += *text == '-'; *text == '.' || (*text >= '0' && *text <= '9'); text++) {
        if (*text == '.') {
            after_point = 1;
        } else {
            digits = 10.0f * digits + (float)(*text - '0');
            exponent -= after_point;
        }
    }
    if (*text == 'e') {
        for (const char *digit = text + 2; *digit >= '0' && *digit <= '9' && power < 100; digit++)
            power = 10 * power + (*digit - '0');
        exponent += text[1] == '-' ? -power : power;
    }
    for (power = exponent < 0 ? -exponent : exponent; power > 0; power--) scale *= 10.0f;
    return sign * (exponent < 0 ? digits / scale : digits * scale);
}

/* Give it each byte received. It returns 1 when a whole, undamaged line has set `name` and `value`. */
static inline int gyrodeck_read_gain(gyrodeck_gain *gain, int byte) {
    const int size = gain->size - 1;
    uint16_t crc = 0xFFFFu;
    char *equals;
    if (byte < 0) return 0;
    if (byte != '\n') {
        const int fits = size >= 0 && size < (int)sizeof gain->name;
        if (fits) gain->name[size] = (char)byte;
        gain->size = (uint8_t)(byte == '$' ? 1 : fits ? size + 2 : 0);
        return 0;
    }
    gain->size = 0;
    if (size < 8 || gain->name[size - 5] != '*') return 0;
    for (int index = 0; index < size - 5; index++) crc = gyrodeck_crc_(crc, (uint8_t)gain->name[index]);
    for (int index = 1; index <= 4; index++, crc >>= 4)
        if (gain->name[size - index] != "0123456789ABCDEF"[crc & 15]) return 0;
    gain->name[size - 5] = '\0';
    equals = strchr(gain->name, '=');
    if (equals == NULL) return 0;
    *equals = '\0';
    gain->value = gyrodeck_number_(equals + 1);
    return 1;
}

#endif
