import os
import subprocess
import sys

import numpy as np
import pytest

from simulators.kernels import NOTICE

PROGRAM = """
import numpy as np
from simulators.kernels import kernel

def scaled(values, factor: float):
    return values[1] * factor

scaled.__module__ = __name__ = "simulators.kernels"
scaled = kernel(scaled)
frozen = np.arange(4.0)
frozen.setflags(write=False)
print(scaled(np.arange(4.0), 2), scaled(frozen, 0.5), scaled(np.arange(4.0)[::2], 1), scaled(np.arange(4), 3))
"""


@pytest.mark.slow
def test_a_kernel_takes_any_array_and_says_once_that_it_compiles(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    first, second = (
        subprocess.run([sys.executable, tmp_path / "program.py"], capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert np.array_equal(np.array(first.stdout.split(), float), [2, 0.5, 2, 3])
    assert first.stderr.count(NOTICE) == 1
    assert (second.stdout, second.stderr) == (first.stdout, "")


ENTRY = """from factor import factor
import numpy as np
from simulators.kernels import Out, in_place_kernel

@in_place_kernel
def scale(values: Out):
    values[0] *= factor()

scale(values := np.ones(1))
print(values[0])
"""
FACTOR = "from simulators.kernels import inner\n\n@inner\ndef factor():\n    return {}\n"


@pytest.mark.slow
@pytest.mark.parametrize("is_writable", [True, False])
def test_a_change_in_a_helpers_file_is_seen_and_no_folder_need_be_writable(tmp_path, is_writable):
    (tmp_path / "entry.py").write_text(ENTRY)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    if not is_writable:  # No folder can be made where a file stands, not even by root.
        (blocked := tmp_path / "__pycache__").touch()
        environment |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    for factor in ("2.0", "30.0"):
        (tmp_path / "factor.py").write_text(FACTOR.format(factor))
        words = [sys.executable, tmp_path / "entry.py"]
        done = subprocess.run(words, capture_output=True, text=True, check=True, env=environment)
        assert done.stdout.strip() == factor
    assert any(tmp_path.rglob("*.nbi")) == is_writable
