import os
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


def test_a_large_log_reads_on_the_first_run_while_its_kernels_compile(real_data, tmp_path):
    code = "import recordings, sys; print(len(recordings.read(sys.argv[1]).streams['imu']))"
    command = [sys.executable, "-c", code, real_data / "ulog" / "pyulog_sample.ulg"]
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert int(subprocess.run(command, env=cold, capture_output=True, check=True).stdout) == 17070
