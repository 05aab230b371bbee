"""`opora fit` on closed-loop flights in wind, whose true drag, gain and delay are known."""

import tempfile
from pathlib import Path

import numpy as np

from controller import load_problem
from controller.identification.fitting import fit_problem
from controller.runtime.replay.responses import response_of_recording, response_of_telemetry
from tests.helpers.windy_flights import PERIOD, TOUR, WindyFlight, save_csv

QUADROTOR = load_problem(Path(__file__).parents[1] / "configs/quadrotor.toml")
FLIGHTS, WITHIN = 8, 0.05


def misses(flight: WindyFlight, folder: Path) -> tuple[np.ndarray, np.ndarray, float]:
    """Of the drags and gains, with their stated margins, and of the delay. NaN if not fitted."""
    if flight.seed % 2:
        flight.record(folder / "log.mcap", QUADROTOR)
        logged = response_of_recording(folder / "log.mcap", QUADROTOR, None)
    else:
        save_csv(folder / "log.csv", flight.fly())
        logged = response_of_telemetry(folder / "log.csv", QUADROTOR, {})
    model = fit_problem(QUADROTOR, logged.response, lambda: None).model
    found = np.array([-np.diag(model.A)[3:], np.diag(model.B[3:])])
    margins = 2 * np.array([np.diag(model.A_error)[3:], np.diag(model.B_error[3:])])
    errors = np.where(np.isfinite(margins), np.abs(found - [flight.drag, flight.gain]), np.nan)
    return errors, margins, abs(model.dead_time + model.lag - flight.dead_time - flight.lag)


def drawn(seed: int, gusts: str, gust: float, minutes: int) -> WindyFlight:
    random = np.random.default_rng(seed)
    return WindyFlight(
        drag=tuple(random.uniform(0, 1, 3) * (seed % 5 > 0)),
        gain=tuple(random.uniform(0.7, 1.2, 3)),
        dead_time=random.choice([0, 0.05, 0.1, 0.15]),
        lag=random.uniform(0, 0.2),
        gusts=gusts,
        gust=gust,
        goals=TOUR * minutes,
        seconds=60 * minutes,
        seed=seed,
    )


def known_truth() -> None:
    print("| Gusts | Log | Drag | Gain | Delay | Within 0.05 | Within margin | Not fitted |")
    print("|---" * 8 + "|")
    cases = ("waves", 0.2, 1), ("random", 0.2, 1), ("random", 0.2, 3), ("random", 0.5, 3)
    for k, (gusts, gust, minutes) in enumerate(cases):
        results = []
        for seed in range(k * FLIGHTS, (k + 1) * FLIGHTS):
            with tempfile.TemporaryDirectory() as folder:
                results.append(misses(drawn(seed, gusts, gust, minutes), Path(folder)))
        errors, margins, delays = map(np.array, zip(*results, strict=True))
        drag, gain = np.nanmax(errors, axis=(0, 2))
        count = np.isfinite(errors).sum()
        print(
            f"| {gusts}, {gust} | {minutes} min | {drag:.3f} | {gain:.3f} | {delays.max():.3f} "
            f"| {(errors < WITHIN).sum()} of {count} | {(errors < margins).sum()} of {count} "
            f"| {errors.size - count} |",
            flush=True,
        )
        assert delays.max() < PERIOD, "a delay was missed by over a period"
