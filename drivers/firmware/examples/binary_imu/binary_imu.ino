/* SPDX-License-Identifier: MIT */
// Sends an IMU at 200 Hz in Gyrodeck's binary protocol. Copy gyrodeck.h beside this file, upload, and run:
//     gyrodeck connect PORT --baud 115200
// This example has not run on a board.

#include "gyrodeck.h"

static const uint32_t PERIOD_US = 5000;
static gyrodeck_encoder encoder;
static uint32_t lastUs;

// Replace this with your sensor, in rad/s and m/s^2. As it stands, it is a board at rest and level.
static void readImu(float gyro[3], float accel[3]) {
    gyro[0] = gyro[1] = gyro[2] = 0.0f;
    accel[0] = accel[1] = 0.0f;
    accel[2] = -9.81f;
}

void setup() {
    Serial.begin(115200);
    Serial.println("IMU ready");  // Lines between frames appear in the link panel.
}

void loop() {
    const uint32_t nowUs = micros();
    if (nowUs - lastUs < PERIOD_US) return;
    lastUs = nowUs;

    float gyro[3], accel[3];
    readImu(gyro, accel);
    const size_t size = gyrodeck_imu(&encoder, nowUs, gyro, accel);
    Serial.write(encoder.frame, size);
}
