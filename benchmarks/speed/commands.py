"""Whole commands, timed from outside with their start-up."""

import csv
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import jobs
from harness import CORES, ROOT, checked, pinned, rounded, table, verdict

_SWEEP = "sweep ppm-apd --over on_power=11pW:13.5pW:0.25pW --plot ber.png"
#: Root may write anywhere, unless it gives up that right.
_OBEY_MODES = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")


def commands() -> None:
    """Start-up, a sweep, and a read-only install."""
    with tempfile.TemporaryDirectory() as folder:
        table("Whole commands", ("Command", "Cores", "Seconds", "BER", "Target"), _rows(Path(folder)))


def _rows(folder: Path) -> Iterator[tuple[str, ...]]:
    seconds, _ = _median("--help", folder)
    yield "`tailwave --help`", "1", rounded(seconds), "", verdict("0.5 s", seconds < 0.5)

    seconds, output = _median("run ppm-apd --json", folder)
    rest = seconds - json.loads(output)["seconds"]
    yield "`tailwave run ppm-apd`", "1", rounded(seconds), _answer(output), ""
    yield "The same, less its estimate", "1", rounded(rest), "", verdict("1 s", rest < 1)

    seconds, _ = _median(f"{_SWEEP} --output ber.csv", folder, len(CORES), rounds=3)
    with (folder / "ber.csv").open() as file:
        bers = {round(float(row["on_power (W)"]) * 1e12, 2): row for row in csv.DictReader(file)}
    right = all(abs(float(bers[power]["ber"]) / known - 1) < 0.1 for power, known in jobs.SWEEP_BERS.items())
    trusted = all(row["trusted"].lower() == "true" for row in bers.values())
    span = " to ".join(checked("the sweep", float(bers[power]["ber"]), right) for power in (min(bers), max(bers)))
    yield f"`tailwave {_SWEEP}`", str(len(CORES)), rounded(seconds), span, verdict("5 s", trusted and seconds < 5)

    yield from _read_only(folder)


def _read_only(folder: Path) -> Iterator[tuple[str, ...]]:
    """Run a copy of the package that cannot be written to, twice, with an empty cache folder."""
    package, cache = folder / "site" / "tailwave", folder / "cache"
    for part in ("tailwave", "engine", "blocks", "graphs"):
        target = package if part == "tailwave" else package / part
        shutil.copytree(ROOT / part, target, ignore=shutil.ignore_patterns("__pycache__"))
    subprocess.run([sys.executable, "-m", "compileall", "-q", package], check=True)  # as an installer does
    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    prefix = [*(_OBEY_MODES if os.geteuid() == 0 else ()), "env", "-u", "NUMBA_CACHE_DIR"]
    prefix += [f"PYTHONPATH={package.parent}", f"XDG_CACHE_HOME={cache}"]

    seconds, output = _time("run ppm-apd --json", folder, prefix=prefix)
    yield "`tailwave run ppm-apd`, read-only install: first run", "1", rounded(seconds), _answer(output), ""
    kernels = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}
    seconds, output = _time("run ppm-apd --json", folder, prefix=prefix)
    unchanged = kernels == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}
    cached = bool(kernels) and unchanged and not any(package.rglob("*.nbc"))
    yield "The same, second run", "1", rounded(seconds), _answer(output), verdict("compiles nothing", cached)


def _answer(output: str) -> str:
    ber = json.loads(output)["ber"]
    return checked("tailwave run", ber, abs(ber / jobs.DEFAULT_BERS["ppm-apd"] - 1) < 0.1)


def _median(arguments: str, folder: Path, cores: int = 1, rounds: int = 5) -> tuple[float, str]:
    _, *runs = (_time(arguments, folder, cores) for _ in range(rounds + 1))
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def _time(arguments: str, folder: Path, cores: int = 1, prefix: Sequence[str] = ()) -> tuple[float, str]:
    command, started = [*prefix, sys.executable, "-m", "tailwave", *arguments.split()], time.perf_counter()
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True, **pinned(cores))
    return time.perf_counter() - started, done.stdout
