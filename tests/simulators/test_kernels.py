import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba import TypingError

from simulators.kernels import NOTICE, Out, in_place_kernel, kernel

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


class Pair(NamedTuple):
    read: np.ndarray
    written: np.ndarray
    factor: float = 1


@kernel
def total(values):
    return values.sum()


@in_place_kernel
def fill(values: Out):
    for row in range(len(values)):
        values[row] = row + 1


@in_place_kernel
def copy_over(pair):
    for row in range(len(pair.read)):
        pair.written[row] = pair.read[row] * pair.factor


def frozen(values):
    values.setflags(write=False)
    return values


@pytest.mark.slow
def test_a_kernel_never_reads_an_array_as_one_of_the_type_that_it_met_first():
    fractions = np.arange(6) + 0.5
    others = np.arange(6), fractions.astype(np.complex64), fractions.reshape(2, 3), fractions[::-2], fractions > 2
    unaligned = np.frombuffer(b"." + fractions.tobytes(), offset=1)
    for values in (fractions, *others, unaligned, pickle.loads(pickle.dumps(fractions)), fractions):
        assert total(values) == values.sum()
    for unusable in (fractions.astype(fractions.dtype.newbyteorder()), None, "text"):
        with pytest.raises((TypingError, TypeError, ValueError)):
            total(unusable)


@pytest.mark.slow
def test_a_kernel_writes_only_where_it_may():
    fill(np.zeros(3))
    fill((spaced := np.zeros(6))[::2])
    assert spaced.tolist() == [1, 0, 2, 0, 3, 0]
    copy_over(Pair(np.ones(2), np.zeros(2)))
    copy_over(Pair(np.arange(4)[::2], written := np.zeros(2), 0.25))
    assert written.tolist() == [0, 0.5]
    locked = frozen(np.zeros(2))
    for call in (lambda: fill(locked), lambda: copy_over(Pair(np.ones(2), locked))):
        with pytest.raises(TypingError):
            call()
    assert not locked.any()
