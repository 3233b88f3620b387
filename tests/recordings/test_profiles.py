import pytest

from fusion import InputError, Parameters
from recordings import Profile, ReadOptions

TEXT = '# {comment}\n[complementary]\nf_cut = 0.55 # Hz\n\n[read]\ncolumns = ["t", "gyro_y"]\n'


def load(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data)
    return Profile.load(tmp_path / "p.toml")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        ("utf-8-sig", "羽ばたき"),
        ("utf-16", "5 °/s"),
        ("utf-16-be", "moth"),
        ("cp1252", "größer als 5 °/s"),
        ("shift_jis", "羽ばたき機の設定"),
        ("gbk", "扑翼机的设置"),
    ],
)
def test_any_encoding_and_line_end(tmp_path, encoding, comment, line_end):
    profile = load(tmp_path, TEXT.format(comment=comment).replace("\n", line_end).encode(encoding))
    assert profile == Profile(Parameters({"complementary.f_cut": 0.55}), ReadOptions(columns="t,gyro_y"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[complementary]\nfcut = 1", "'complementary.fcut'. Did you mean complementary.f_cut"),
        ("[complimentary]\nf_cut = 1", "Did you mean complementary.f_cut"),
        ("f_cut = 1", "Did you mean complementary.f_cut or offsets.f_cut"),
        ("[sideslip]\nomega0 = 1", "Did you mean observer.omega0"),
        ("format_verson = 1", "Did you mean format_version"),
        ("[read]\naxis = 'flu'", "Did you mean axes"),
        ("[complementary]\nf_cut = 0,4\n", "decimal point, not a comma"),
        ("[complementary]\nf_cut = 0.4 Hz\n", "Leave the unit out"),
        ("[sideslip]\nmethod = b1\n", "in quotes"),
        ("[sideslip]\nmethod = “b1”\n", "straight quotes"),
        ("\n", "empty"),
        ("format_version = 2", "Upgrade"),
        pytest.param("a = " + "[" * 100_000, "not valid TOML", id="nested"),
        pytest.param("#" * 2_000_000, "larger than 1 MB", id="huge"),
    ],
)
def test_a_slip_is_named_with_its_cure(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text.encode())
