"""Viterbi decoding of the K = 7 code beside libfec, on one core: python benchmarks/viterbi.py

It needs Debian's libfec-dev and a C compiler. It fails if tailwave makes clearly more errors.
"""

import ctypes
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import tailwave as tw

BITS, LANES, CHUNK, ROUNDS, TAIL, TARGET = 8192, 128, 128, 9, 6, 4

#: The loop is in C, so that libfec pays nothing to Python. Its polynomials have the newest bit lowest.
DRIVER = """
#include <fec.h>
void decode(unsigned char *symbols, unsigned char *bytes, int bits, int frames) {
    set_viterbi27_polynomial((int[]){V27POLYB, V27POLYA});
    void *decoder = create_viterbi27(bits);
    for (; frames--; symbols += 2 * (bits + 6), bytes += bits / 8) {
        init_viterbi27(decoder, 0);
        update_viterbi27_blk(decoder, symbols, bits + 6);
        chainback_viterbi27(decoder, bytes, bits, 0);
    }
    delete_viterbi27(decoder);
}
"""
DECODER = tw.ViterbiDecoder(generators="171,133")


def build_peer() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "driver.so"))
        command = ["cc", "-O2", "-shared", "-fPIC", "-x", "c", "-", "-o", library, "-lfec"]
        if subprocess.run(command, input=DRIVER, text=True).returncode:
            sys.exit("libfec could not be linked. Install libfec-dev.")
        return ctypes.CDLL(library)


def time_peer(peer: ctypes.CDLL, soft: np.ndarray) -> tuple[float, np.ndarray]:
    """Each lane is one frame of 8-bit symbols, which are made before the clock starts."""
    symbols = np.clip(128 - 32 * soft[: 2 * (BITS + TAIL)].T, 0, 255).astype(np.uint8, order="C")
    packed = np.ones((LANES, BITS // 8), np.uint8)
    start = time.thread_time()
    peer.decode(symbols.ctypes, packed.ctypes, BITS, LANES)
    return time.thread_time() - start, np.unpackbits(packed, axis=1).T


def time_ours(soft: np.ndarray) -> tuple[float, np.ndarray]:
    """The block's step, from float64 soft values to bits, in the chunks that the scheduler gives it."""
    run = tw.Run(LANES, {"x": tw.Wire("real", 2)}, {}, np.zeros(LANES))
    run.state, delay = DECODER.start(run), DECODER.timing(run.inputs).delay
    bits = np.ones((len(soft) // 2 // CHUNK, CHUNK, LANES), np.uint8)
    start = time.thread_time()
    for chunk, run.out["bits"] in zip(soft.reshape(len(bits), -1, LANES), bits, strict=True):
        DECODER.step(run, chunk)
    return time.thread_time() - start, bits.reshape(-1, LANES)[delay : delay + BITS]


def main() -> None:
    peer, random = build_peer(), np.random.default_rng(0)
    sent = random.integers(2, size=(BITS, LANES), dtype=np.uint8)
    clean = 1.0 - 2 * DECODER.codeword(np.pad(sent, ((0, CHUNK), (0, 0))))
    print("| Eb/N0 | tailwave, Mbit/s | libfec, Mbit/s | Wrong bits of each | tailwave's lead | Target |")
    print("|---" * 6 + "|")
    for ebn0_db in (2, 4, 7.5):
        soft = clean + 10 ** (-ebn0_db / 20) * random.normal(size=clean.shape)
        rounds = []
        for _ in range(1 + ROUNDS):  # in turn, so that a slow spell hits both; the first warms up
            seconds, messages = zip(time_ours(soft), time_peer(peer, soft), strict=True)
            rounds.append(seconds)
        wrong, peer_wrong = (np.count_nonzero(message != sent) for message in messages)
        if wrong > 1.1 * peer_wrong + 20:
            sys.exit(f"At {ebn0_db} dB tailwave has {wrong} wrong bits, and libfec {peer_wrong}.")
        ours, theirs = (sent.size / statistics.median(column) / 1e6 for column in zip(*rounds[1:], strict=True))
        target = f"{TARGET}×: {'met' if ours >= TARGET * theirs else '**missed**'}"
        print(f"| {ebn0_db} dB | {ours:.3g} | {theirs:.3g} | {wrong}, {peer_wrong} | {ours / theirs:.2g}× | {target} |")


if __name__ == "__main__":
    main()
