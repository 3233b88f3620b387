import pytest

from layouts.document import Layout, from_toml, to_toml
from layouts.plots import SETTINGS_KEY, Limit, UserPlots


def test_plots_survive_writing():
    plots = UserPlots({"own-a": "R&D"}, {"own-a": {"own-b": {'GPS."x"[0]': 9}}}, {"a.b": Limit(high=2.5)})
    layout = from_toml(to_toml(Layout(dock_state=b"x", settings={SETTINGS_KEY: plots.as_settings()})))
    again = UserPlots()
    assert again.take_in(layout.settings[SETTINGS_KEY]) == []
    assert again == plots


@pytest.mark.parametrize(
    "settings",
    [
        {"titles": 3},
        {"titles": {"pitch": "Takes a name of ours"}},
        {"titles": {"own-a": 1}},
        {"curves": {"raw": ["x"]}},
        {"curves": {"raw": {"gyro": {"x": -1}}}},
        {"limits": {"x": 4}},
        {"limits": {"x": {"low": 2, "high": 1}}},
        {"limits": {"x": {"low": float("nan")}}},
        {"limits": {"x": {"low": 10**400}}},
        {"limits": {"x": {"lowest": 1}}},
    ],
)
def test_an_odd_entry_is_named_and_left_out(settings):
    plots = UserPlots()
    (refused,) = plots.take_in(settings)
    assert refused.startswith(*settings)
    assert plots == UserPlots()
