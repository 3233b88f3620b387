import subprocess
import sys

HEAD = "from fusion.kernels import kernel\n"


def test_a_cached_kernel_follows_a_change_in_one_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text(HEAD + "from inner import g\n@kernel\ndef f(x):\n    return g(x)\n")
    results = []
    for factor in (2, 30):
        (tmp_path / "inner.py").write_text(HEAD + f"K = {factor}\n@kernel\ndef g(x):\n    return K * x\n")
        command = [sys.executable, "-c", "import outer; print(outer.f(1))"]
        results.append(int(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout))
    assert results == [2, 30]
