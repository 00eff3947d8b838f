import subprocess
import sys

DECODE = """
import numpy as np, tailwave as tw
tw.ViterbiDecoder().margin(np.ones((2, 1)), np.zeros((1, 1)))
tw.LdpcDecoder().margin(np.ones((128, 1)), np.zeros((64, 1)))
"""
WATCHED = f"""
from numba.core.event import install_recorder
with install_recorder("numba:compile") as recorder:
    exec({DECODE!r})
assert not recorder.buffer, [event.data["dispatcher"] for _, event in recorder.buffer]
"""


def test_a_second_process_compiles_no_decoder_again():
    """Their vector types are part of the cache's key, and must not change by being used."""
    exec(DECODE)
    subprocess.run([sys.executable, "-c", WATCHED], check=True)
