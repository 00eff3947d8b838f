"""What the words of a header say about the numbers in it and below it."""

import re
from collections.abc import Mapping

SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "μs", "usec", "μsec", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nsec", "nanoseconds"], 1e-9),
    **dict.fromkeys(["ps", "psec", "picoseconds"], 1e-12),
    **dict.fromkeys(["fs", "fsec", "femtoseconds"], 1e-15),
}
TIME = {"t", "time", "times", "timestamp", "delay", "tau", "second", "seconds", "zeit", "temps", "tiempo"}
INDEX = {"n", "k", "index", "idx", "sample", "tap", "sequence", "no", "nr", "unnamed"}
FREQUENCY = {"f", "freq", "frequency", "frequenz", "hz", "khz", "mhz", "ghz", "thz", "wavelength"}
REAL = {"i", "re", "real", "inphase"}
IMAGINARY = {"q", "im", "imag", "imaginary", "quadrature"}

#: Words that say what the number after them is, so that it cannot be a sample.
SETTINGS = (
    "n|points|length|size|count|order|ntaps|rate|fs|dt|t0|tinc|interval|period|time step|frequency|date|time|version|"
    "rev|revision|firmware|model|serial|number(?: of [a-z]+)?|segments?|averages|scale|offset|position|delay|"
    "temperature|seed|alpha|beta|roll-?off|cut-?off|span|sps"
)
#: Words that a small whole number turns into a name.
NUMBERED = "channel|ch|lane|port|trace|run|test|measurement|board|dut|set|tap|column|col|branch|signal|path|filter"
UNITS = r"[kmgt]?(?:hz|bd|baud|bps|b/s|bit/s|sa?/s)|[mµμunpf]s|taps|points|samples|sps|bits?|ohms?"
SAMPLE_UNIT = r"(?:[mµμu]?[vaw]|volts?|[ij])\b"
WORD = rf"(?!{SAMPLE_UNIT})[^\W\d_]++\b"
COUNT = r"[1-9][\d.]*+"
DESCRIPTION = re.compile(
    r"\d++([-/.])\w{1,3}\1\d++|(?:\d\d? )?\d++:\d\d(?::[\d.]++)?(?: \d{4}$)?"  # a date, a clock
    r"|(?:\d\d? )?\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+\.? (?:\d\d?,? )?\d{4}\b"
    rf"|(?<=[^\W\d] ){COUNT}(?=[ -]{WORD})|(?<=[a-z] )[\d.]++ ?db\b"  # within prose: "a 12 inch trace"
    rf"|(?<![-+\w.])(?:{COUNT}-?{WORD}|[\d.]++ ?db)(?= {WORD})|#\d++"  # an adjective: "100G backplane"
    r"|\b1/(?=[^\W\d])"  # a unit, as in 1/s
    r"|(?<=[^\W\d])(?:[(\[][-+]?\d++[)\]]|-\d\d?(?![.\d]))"  # h[0], c-1
    rf'|\b(?:{SETTINGS})\b(?: *+[(\[]\w++[)\]])?["\s:=,;]++[-+]?[\d.:]++(?:,\d++)?(?:e[-+]?\d++)?'
    rf"|\b(?:{NUMBERED}|unnamed:) \d\d?(?![.\d]| ?{SAMPLE_UNIT})"
    rf"|(?<![\w.])[\d.]++[ -]?(?:{UNITS})\b",
    re.IGNORECASE,
)


def without_descriptions(line: str) -> str:
    """The line with a word in place of each date, setting, numbered name and quantity such as "10 GBd"."""
    return DESCRIPTION.sub(lambda found: "_" + "".join(re.findall(r"[,;\t]", found[0])), line)


def bare(name: str) -> str:
    """A name without its case and its unit, as in "h (V)", "C1 in V" or "CH1V"."""
    return re.split(r"[(\[]| in \w+$|(?<=^ch\d)v$", name.strip().casefold())[0].strip()


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"in[-_ ]phase", "inphase", name.casefold()))


def is_time(name: str) -> bool:
    """Whether the name is like "Time", "t_ns", "x [ps]" or "in s"."""
    unit = re.search(r"(?:[(\[]|\bin )\s*(\w+)[\s)\]]*$", name.casefold())
    return not TIME.isdisjoint(words(name)[:1]) or bool(unit and unit[1] in SECONDS)


def is_index(name: str) -> bool:
    return not INDEX.isdisjoint(words(name))


def is_frequency(name: str) -> bool:
    return not FREQUENCY.isdisjoint(words(name))


def is_axis_unit(name: str) -> bool:
    """Whether the cell begins a row of units."""
    return re.sub(r"[()\[\]]", "", name.casefold()) in (*SECONDS, "sequence")


def time_unit(name: str) -> float | None:
    """The unit of a time column in seconds, if its name gives just one."""
    units = {SECONDS[word] for word in words(name) if word in SECONDS}
    return units.pop() if len(units) == 1 and not re.search(r"\b\d|\d\b", name) else None


def complex_pairs(names: Mapping[int, str]) -> dict[str, tuple[int, int]]:
    """Real and imaginary columns by the rest of their name: "h" for "h_re" and "Im(h)"."""

    def stems(markers: set[str]) -> dict[str, int]:
        return {
            " ".join(word for word in words(name) if word not in markers): number
            for number, name in names.items()
            if not markers.isdisjoint(words(name))
        }

    real, imaginary = stems(REAL), stems(IMAGINARY)
    return {stem: (real[stem], imaginary[stem]) for stem in real if stem in imaginary}
