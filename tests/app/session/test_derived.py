"""Formulas against closed forms, whole and in pieces."""

import numpy as np
import pytest

from app.session.derived import Derived
from app.session.expressions import Expression
from app.session.history import SAMPLES, History
from fusion.declarations import Envelope, Signal
from fusion.errors import InputError

T = np.arange(1000) / 100
SLOW_T = np.arange(-1, 102) / 10 + 0.003


def wrapped(degrees):
    return np.degrees(np.angle(np.exp(1j * np.radians(degrees))))


TRACKS = {
    "fast": (T, {Signal("x", "x", "m"): 3 * T, Signal("y", "y", "m"): 4 * T, Signal("odd name", "", "m"): T}),
    "slow": (
        SLOW_T,
        {
            Signal("BAT.Volt[0]", "", "m"): 2 * SLOW_T,
            Signal("yaw", "", "°", wraps=True): wrapped(97 * SLOW_T),
        },
    ),
}


def derive(formula, cuts):
    history, name = History({}), "=" + formula
    derived = Derived(history)
    for start_s, end_s in zip([-1, *cuts], [*cuts, 11], strict=True):
        for track, (t, signals) in TRACKS.items():
            rows = (t >= start_s) & (t < end_s)
            history.append(
                track, t[rows], {SAMPLES: (np.column_stack(list(signals.values()))[rows], list(signals))}
            )
        derived.refresh([name])
    return history.signals()[name], *history.series(name, -1, 11)


@pytest.mark.parametrize("cuts", [[], [0.5, 0.51, 1.86, 3.33, 7.0]])
@pytest.mark.parametrize(
    ("formula", "unit", "expected"),
    [
        ("norm(x, y)", "m", lambda t: 5 * t),
        ("error = x - BAT.Volt[0]", "m", lambda t: t),
        ("-x ** 2 / 9 + 'odd name'", "", lambda t: t - t**2),
        ("derivative(y + 1)", "m/s", lambda t: np.where(t == 0, np.nan, 4)),
        ("unwrap(yaw)", "°", lambda t: 97 * t),
        ("sin(yaw + 0 * x)", "", lambda t: np.sin(np.radians(97 * t))),
        ("1 / (x - x)", "", lambda t: t * np.nan),
    ],
)
def test_a_formula_gives_its_closed_form_however_the_samples_arrive(formula, unit, expected, cuts):
    signal, t, values = derive(formula, cuts)
    assert np.array_equal(t, SLOW_T if formula == "unwrap(yaw)" else T)
    np.testing.assert_allclose(values, expected(t), atol=1e-9)
    assert (signal.label, signal.unit) == (formula.partition(" =")[0], unit)


def test_a_signal_has_no_value_in_a_long_hole_of_another():
    history = History({})
    history.append("a", T, {SAMPLES: (T[:, None], [Signal("a", "a")])})
    history.append("b", np.array([0.0, 1.0, 9.0, 10.0]), {SAMPLES: (np.ones((4, 1)), [Signal("b", "b")])})
    Derived(history).refresh(["=a + b"])
    t, values = history.series("=a + b", 0, 10)
    np.testing.assert_allclose(values, np.where((t > 1) & (t < 9), np.nan, t + 1))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("open('made', 'w')", "no function open"),
        ("__import__('os').mkdir('made')", "cannot be used"),
        ("[x for x in y]", "cannot be used"),
        ("x ^ 2", "cannot be used"),
        ("nrom(x)", "norm"),
        ("atan2(x)", "takes two values"),
        ("x +", "cannot be read as a formula"),
        ("x\0", "cannot be read as a formula"),
        ("x + 1" + "0" * 350, "cannot be read as a formula"),
        ("1 + 2", "names no signal"),
        ("(" * 500, "may have 400 characters"),
    ],
)
def test_what_is_no_formula_is_refused_with_its_cause_and_never_run(formula, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        Expression(formula)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("formula", ["a - b", "b - a", "a + '=a - b'"])
def test_a_formula_is_faint_where_any_of_its_inputs_is(formula):
    columns = {
        Signal("a", "", envelope=Envelope("a_trusted", "one reason")): T,
        Signal("b", "", envelope=Envelope("b_trusted", "another")): T,
        Signal("a_trusted", ""): T >= 2,
        Signal("b_trusted", ""): T < 7,
    }
    history, names = History({}), ["=a - b", "=" + formula]
    derived = Derived(history)
    for rows in (slice(500), slice(500, None)):
        values = np.column_stack(list(columns.values()))[rows]
        history.append("track", T[rows], {SAMPLES: (values, list(columns))})
        derived.refresh(names)
    np.testing.assert_array_equal(history.outside(names[1], T), (T < 2) | (T >= 7))
    assert sorted(history.signals()[names[1]].envelope.reason.split("; ")) == ["another", "one reason"]
    derived.refresh([])
    assert len(history.signals()) == len(columns)
