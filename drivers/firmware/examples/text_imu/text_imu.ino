/* SPDX-License-Identifier: MIT */
// Prints an IMU at 100 Hz in Gyrodeck's text protocol. Upload, and run:
//     gyrodeck connect PORT --baud 115200
// This example has not run on a board.

static const uint32_t PERIOD_US = 10000;
static const uint8_t ROWS_A_HEADER = 100;  // Repeating the header lets Gyrodeck join at any moment.
static uint32_t lastUs;
static uint8_t row;

// Replace this with your sensor, in rad/s and m/s^2. As it stands, it is a board at rest and level.
static void readImu(float gyro[3], float accel[3]) {
    gyro[0] = gyro[1] = gyro[2] = 0.0f;
    accel[0] = accel[1] = 0.0f;
    accel[2] = -9.81f;
}

static void printCells(const float values[3]) {
    for (uint8_t axis = 0; axis < 3; axis++) {
        Serial.print(',');
        Serial.print(values[axis], 4);
    }
}

void setup() {
    Serial.begin(115200);
}

void loop() {
    const uint32_t nowUs = micros();
    if (nowUs - lastUs < PERIOD_US) return;
    lastUs = nowUs;

    float gyro[3], accel[3];
    readImu(gyro, accel);
    if (row == 0) Serial.println("time_us,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z");
    if (++row == ROWS_A_HEADER) row = 0;
    Serial.print(nowUs);
    printCells(gyro);
    printCells(accel);
    Serial.println();
}
