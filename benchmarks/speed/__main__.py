"""Times tailwave and its peers on Linux, checks every answer, and prints the Markdown tables of docs/benchmarks.md."""

import argparse
import platform
import re
from importlib.metadata import version
from pathlib import Path

from commands import commands
from growth import cores, growth
from harness import CORES, faults
from ldpc import ldpc
from races import links, plain, rare
from waits import coded, hard

SECTIONS = {section.__name__: section for section in (plain, ldpc, rare, links, hard, coded, growth, cores, commands)}


def machine() -> str:
    listing = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", listing)
    vectors = " with AVX-512" if "avx512f" in listing else " with AVX2" if "avx2" in listing else ""
    versions = ", ".join(f"{name} {version(name)}" for name in ("tailwave", "NumPy", "Numba"))
    processor = model[1] if model else platform.machine()
    return f"{processor}{vectors}, {len(CORES)} cores. Python {platform.python_version()}, {versions}."


if __name__ == "__main__":
    listed = "\n".join(f"  {name:10}{section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        "python benchmarks/speed", description=__doc__, epilog=listed, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="by default, all of these:")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}. Choose from {', '.join(SECTIONS)}.")
    print(machine())
    for name in chosen:
        SECTIONS[name]()
    raise SystemExit("\n".join(faults) or None)
