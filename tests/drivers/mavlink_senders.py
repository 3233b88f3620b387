"""Frames made by pymavlink, and what Gyrodeck makes of them."""

import numpy as np
from pymavlink.dialects.v10 import ardupilotmega as version_1
from pymavlink.dialects.v20 import ardupilotmega as version_2

from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.transports import Chunk
from fusion.samples import concatenate_samples

PX4, ARDUPILOT, NO_AUTOPILOT = 12, 3, 8
QUADROTOR, STATION, GIMBAL = 2, 6, 26


class Sender:
    def __init__(self, system=1, component=1, version=2):
        self.frames = []
        self.link = (version_2 if version == 2 else version_1).MAVLink(self, system, component)

    def write(self, frame):
        self.frames.append(bytes(frame))

    def send(self, name, *fields, **named):
        getattr(self.link, f"{name}_send")(*fields, **named)
        return self.frames.pop()

    def heartbeat(self, autopilot=PX4, kind=QUADROTOR):
        return self.send("heartbeat", kind, autopilot, 0, 0, 4)

    def highres(self, time_us, gyro_x, pressure=0, updated=0x3F, **named):
        fields = (0.5, 0.25, -9.75, gyro_x, 0, -1, 0.25, 0, 0.5, pressure, 0, 0, 0, updated)
        return self.send("highres_imu", time_us, *fields, **named)

    def counts(self, name, time, gyro_x):
        return self.send(name, time, 0, 500, -1000, gyro_x, 0, 0, 250, 0, 500)


def crowded_flight(version, steps=60):
    """Vehicle 1/1, whose gyro_x counts the steps, after a gimbal, a station and before a second vehicle."""
    vehicle, second = Sender(version=version), Sender(2, version=version)
    gimbal, station = Sender(1, 154, version), Sender(255, 190, version)
    frames = [gimbal.heartbeat(NO_AUTOPILOT, GIMBAL), station.heartbeat(ARDUPILOT, STATION)]
    for step in range(steps):
        time_ms = 5000 + 10 * step
        frames += [gimbal.highres(step, -1), second.highres(10**9 + step, -2)]
        frames += [vehicle.counts("scaled_imu", time_ms, -3), vehicle.highres(1000 * time_ms + 7, step)]
        frames.append(vehicle.send("attitude_quaternion", time_ms - 3, 0.5, 0.5, -0.5, 0.5, 0, 0, 0))
        frames.append(vehicle.send("local_position_ned", time_ms - 20, 0, 0, 0, step, 2, 0))
        frames.append(vehicle.send("vfr_hud", 12.5, 0, 0, step, 0, 0))
        if step % 25 == 9:
            frames += [vehicle.heartbeat(), second.heartbeat()]
    return frames


def check_crowded_flight(samples, steps=60):
    step = np.arange(steps)
    assert samples["imu"].t.tolist() == ((5_000_007 + 10_000 * step) / 1e6).tolist()
    assert samples["imu"].values.tolist() == [[index, 0, -1, 0.5, 0.25, -9.75] for index in step]
    assert samples["onboard"].t.tolist() == ((4997 + 10 * step) / 1e3).tolist()
    assert samples["onboard"].values.tolist() == [[0.5, 0.5, -0.5, 0.5]] * steps
    assert samples["velocity"].t.tolist() == ((4980 + 10 * step) / 1e3).tolist()
    assert samples["velocity"].values.tolist() == [[index, 2, 0] for index in step]
    assert samples["duty"].t.tolist() == samples["imu"].t.tolist()
    assert samples["duty"]["duty"].tolist() == (step / 100).tolist()
    assert samples["air"]["eas"].tolist() == [12.5] * steps


def decode(pieces, group=1 << 30, **options):
    """The samples and the decoder. A piece is bytes or a chunk, and `group` of them make one feed."""
    chunks = [piece if isinstance(piece, Chunk) else Chunk(piece, 0.0) for piece in pieces]
    decoder = Decoder("mavlink", ReadOptions(**options))
    batches = [decoder.feed(chunks[first : first + group]) for first in range(0, len(chunks), group)]
    return concatenate_samples(batch.samples for batch in [*batches, decoder.flush()]), decoder
