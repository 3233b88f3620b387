"""The accuracy tables: RMS errors in degrees after the first 5 s, on logs that are not ours.

python -m tests.benchmarks.accuracy [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np

import fusion
import recordings
from drivers.vehicles import flapper, tour
from tests.fusion import trials
from tests.fusion.logs import delayed, without
from tests.fusion.trials import ANSWERS, default_vqf, sideslip_errors, table_error_deg_s, tilt

MULTIROTOR = {"attitude.airframe": "multirotor"}


def line(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells):
    print()
    line(*cells)
    line(*["---"] * len(cells))


def row(data, measure, value, beside, most, target=None):
    line(data, measure, f"{value:.2f}", beside, target or f"≤ {most:g}", "yes" if value <= most else "**no**")


def logs(folder, pattern="*"):
    for path in sorted(folder.glob(pattern)):
        yield path.name.removesuffix(".gz").removesuffix(".csv"), recordings.read(path)


def motion_capture(folder):
    heading("Flight", "Velocity", "Late", "Bias", "Noisy", "IMU only", "Drag", "Smoothed", "VQF", "Beyond 3σ")
    for name, log in logs(folder / "mocap"):
        alone = without(log, "velocity")
        results = [
            tilt(log),
            tilt(delayed(log, "velocity", 0.2)),
            tilt(trials.with_gyro_bias(trials.begun_at(log, 20), (8, 8, 8))),
            tilt(trials.with_noisy_velocity(log, 3.0)),
            tilt(alone),
            tilt(alone, MULTIROTOR),
        ]
        errors = [*(each.error_deg for each in results), tilt(log, smooth=True).error_deg, default_vqf(log)]
        line(name, *(f"{each:.2f}" for each in errors), f"{max(each[1] for each in results):.0%}")


def outdoors(folder):
    """These have no truth, so the reference is another program's smoother."""
    heading("Flight", "Velocity", "Trusted", "Trusted, wrong", "Beyond 3σ", "Miss", "Wing", "IMU only", "VQF")
    for name, _ in logs(folder / "outdoor" / "smoothed"):
        log = trials.outdoors(folder, name)
        aided, alone = tilt(log), tilt(without(log, "velocity", "air"))
        shares = (aided.trusted, aided.trusted_while_wrong, aided.beyond_three_sigma)
        wing = sorted(trials.as_bare_wing(log, share).error_deg for share in (0.75, 1, 1.25))
        line(
            name,
            f"{aided.error_deg:.2f}",
            *(f"{each:.0%}" for each in shares),
            f"{trials.miss(log, fusion.fuse(without(log, *ANSWERS))):.2f}",
            "" if name.startswith("bf") else f"{wing[0]:.1f} to {wing[-1]:.1f}",
            *(f"{each:.2f}" for each in (alone.error_deg, default_vqf(log))),
        )


def wings(folder):
    heading("Flight", "Speed", "Observer", "Trusted", "θ_est", "At f_cut", "θ_est, not compensated")
    for name, _ in logs(folder / "outdoor" / "smoothed", "[!b]*"):
        whole = trials.outdoors(folder, name)
        has_pitot = "air" in whole.streams and np.isfinite(whole.streams["air"]["eas"]).any()
        for speed, log in [("air", whole)] * int(has_pitot) + [("ground", without(whole, "air"))]:
            error, trusted = trials.observer_tilt(log)
            (pitch, f_cut), (plain, _) = (trials.fitted_pitch(log, each) for each in (True, False))
            line(
                name, speed, f"{error:.1f}", f"{trusted:.0%}", f"{pitch:.1f}", f"{f_cut:.3f}", f"{plain:.1f}"
            )


def aeroplane(name, log):
    vqf = f"VQF {default_vqf(log):.2f}"
    row(name, "tilt, with velocity", tilt(log).error_deg, vqf, 0.3)
    if not name.startswith("c172"):
        return
    alone = without(log, "velocity")
    row(name, "tilt, air data alone", tilt(alone).error_deg, vqf, 1)
    airspeed = trials.changed(alone, "air", lambda values: values * [1, np.nan, np.nan, np.nan, np.nan])
    row(name, "tilt, airspeed alone", tilt(airspeed).error_deg, vqf, 2)
    if "calm" in name:
        unaided = tilt(without(alone, "air")).error_deg
        noisy = tilt(trials.with_noisy_velocity(log, 3.0)).error_deg
        row(name, "tilt, noisy velocity", noisy, f"IMU only {unaided:.2f}", 1.1 * unaided, "≤ 1.1 times")
    given = without(log, "reference", "reference_beta")
    for measure, parameters, start_s, share in (
        ("β after 20 s, untuned", {}, 20, 0.3),
        ("β, latency given", {"sideslip.latency": 0.131}, 5, 0.25),
    ):
        errors = sideslip_errors(log, given, parameters, start_s)
        beside = f"β_m {errors['m']:.2f}, A {errors['a']:.2f}, B2 {errors['b2']:.2f}"
        row(name, measure, errors["fb"], beside, share * errors["b2"], f"≤ {share} B2")
    estimated = sideslip_errors(log, trials.without_vanes(without(log, *ANSWERS)))["fb"]
    row(name, "β after 20 s, no vanes", estimated, "", 0.5)
    for how, each in (("with truth", log), ("no truth", given)):
        found = fusion.tune([each], only=["sideslip.latency"]).parameters["sideslip.latency"]
        row(name, f"tuned latency's error in ms, {how}", 1000 * abs(found - 0.131), "", 15)


def learning(folder):
    published = {"offsets.as_published": True, "observer.as_published": True}
    log = recordings.read(folder / "sitl" / "plane_wind.bin.gz")
    onboard = trials.tilt_errors(
        *(getattr(log.streams["onboard"], each) for each in ("t", "values")), log.streams["reference"]
    )
    row("plane_wind.bin", "tilt", tilt(log).error_deg, f"its autopilot {trials.rms(onboard[1]):.2f}", 0.8)
    for gap_s in (0.3, 0.5):
        worst_deg = tilt(trials.with_gaps(log, gap_s, 90, 145)).worst_deg
        row("plane_wind.bin", f"worst tilt, gaps of {gap_s} s in a loiter", worst_deg, "", 5)
    row("second_station.mcap", "worst tilt", tilt(trials.second_station(folder)).worst_deg, "", 5)
    ours, papers = (fusion.fuse(without(log, *ANSWERS), each) for each in ({}, published))
    for measure, columns in (
        ("largest offset in °/s", ["offset_deg_s"]),
        ("observer's largest bias in °/s", ["obs_bias_p_deg_s", "obs_bias_q_deg_s"]),
    ):
        value, beside = (np.nanmax(np.abs([each[name] for name in columns])) for each in (ours, papers))
        row("plane_wind.bin", measure, value, f"as published {beside:.2f}", 1)
    for scenario, vehicle in (("tour", tour), ("flapper", flapper)):
        value, beside = (table_error_deg_s(scenario, vehicle, each) for each in ({}, published))
        most, target = (0.2, None) if scenario == "tour" else (beside + 0.005, "no worse")
        row(
            f"`{scenario}` scenario",
            "table's error in °/s",
            value,
            f"as published {beside:.2f}",
            most,
            target,
        )


def air_and_hover(folder):
    log = trials.outdoors(folder, "apm_plane_2013")
    auto, onboard = (trials.wind_error(log, {"sideslip.attitude": each})[0] for each in ("auto", "onboard"))
    row("apm_plane_2013", "wind from a constant one, in m/s", auto, f"onboard attitude {onboard:.2f}", 1.5)
    log = trials.outdoors(folder, "thor75")
    for probe, cutoff_hz in (("the probe at 3 Hz", 3), ("the raw probe", None)):
        error_deg, beyond, _ = trials.against_probe(log, cutoff_hz)
        row("thor75", f"β with no vanes, from {probe}", error_deg, f"{beyond:.0%} beyond 3σ", 1.2)
    estimates = fusion.fuse(recordings.read(folder / "outdoor" / "arkbird_hover.csv.gz"))
    hover, usual = (trials.largest_step_deg(estimates, prefix) for prefix in ("hover_", ""))
    row("arkbird_hover", "largest step of the hover angles", hover, f"all-attitude {usual:.0f}", 5)


def offset_table(folder):
    """With an IMU alone. The true offsets are planted."""
    heading("Data", "Measure", "Ours", "Beside", "Target", "Met")
    flights = {
        f"±{swing}° in {period} s, {dwell} s at each duty": trials.swinging(swing, period, dwell)
        for swing, period, dwell in ((10, 7, 8), (15, 12, 5), (10, 1, 8), (30, 20, 4))
    }
    flights |= dict(logs(folder.parent / "cases" / "estimators", "flapper_slow_pitch*"))
    flights |= {name: trials.handled(log) for name, log in logs(folder / "broad", "[01]*")}
    for name, log in flights.items():
        errors, sigmas = trials.row_errors(log, trials.sag_deg_s)
        published = trials.row_errors(log, trials.sag_deg_s, {"offsets.as_published": True})[0].max()
        beside = f"largest σ {sigmas.max():.2f}, as published {published:.2f}"
        row(name, "worst row in °/s", errors.max(), beside, 0.3)


def main(folder):
    motion_capture(folder)
    outdoors(folder)
    wings(folder)
    offset_table(folder)
    heading("Data", "Measure", "Ours", "Beside", "Target", "Met")
    for name, log in logs(folder / "flights"):
        aeroplane(name, log)
    air_and_hover(folder)
    learning(folder)
    for name, log in logs(folder / "broad"):
        vqf = default_vqf(log)
        row(name, "tilt", tilt(log).error_deg, f"VQF {vqf:.2f}", 1.05 * vqf, "≤ 1.05 VQF")
    for kind in ("ulog", "dataflash", "tlog"):
        for name, log in logs(folder / kind):
            if {"imu", "velocity", "onboard"} <= log.streams.keys():
                error, vqf = tilt(log, against="onboard").error_deg, default_vqf(log, "onboard")
                row(name, "tilt from onboard", error, f"VQF {vqf:.2f}", vqf + 0.0005, "≤ VQF")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/data"))
