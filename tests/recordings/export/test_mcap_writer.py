import json

import numpy as np
import pytest
from mcap.reader import make_reader

from fusion.samples import Table, empty_table
from recordings.export.tables import write_mcap


@pytest.mark.parametrize(("first_s", "first_ns"), [(2.0, 2 * 10**9), (-7.0, 0), (1e12, 0)])
def test_the_library_decodes_every_row(tmp_path, first_s, first_ns):
    random = np.random.default_rng(0)
    values = random.normal(size=(5000, 4)) * 10.0 ** random.integers(-30, 30, (5000, 4))
    values[random.random(values.shape) < 0.4] = np.nan
    values[3] = np.inf, -np.inf, 0.0, -1.0
    table = Table(first_s + np.arange(5000) / 64, values, ("a", 'b"%d', "θ", "d"))
    write_mcap(tmp_path / "out.mcap", {"/estimates": table, "/none": empty_table(["x"])})
    with (tmp_path / "out.mcap").open("rb") as file:
        schemas, channels, messages = zip(*make_reader(file, validate_crcs=True).iter_messages(), strict=True)
    rows = [json.loads(message.data, parse_constant=pytest.fail) for message in messages]
    assert (schemas[0].encoding, channels[0].message_encoding) == ("jsonschema", "json")
    assert list(rows[0]) == list(json.loads(schemas[0].data)["properties"]) == ["t", *table.columns]
    cells = np.array([list(row.values()) for row in rows], float)
    np.testing.assert_allclose(cells[:, 0], table.t, rtol=1e-15)
    np.testing.assert_allclose(cells[:, 1:], np.where(np.isinf(values), np.nan, values), rtol=1e-10)
    assert [message.log_time for message in messages] == [first_ns + row * 15_625_000 for row in range(5000)]


def test_a_cancelled_export_leaves_nothing(tmp_path):
    def cancel(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_mcap(tmp_path / "out.mcap", {"/a": Table(np.zeros(1), np.zeros((1, 1)), ("a",))}, cancel)
    assert not list(tmp_path.iterdir())
