"""Make the images of docs/pictures.md, tutorial.md, codes.md and wireline.md: python docs/images/make_pictures.py"""

import re
import runpy
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure
from PIL import Image

import tailwave as tw
from tailwave import plots


def path(name: str) -> Path:
    return Path(__file__).with_name(f"pictures-{name}.png")


def signals() -> None:
    figure = Figure((11, 5.8), layout="constrained")
    axes = figure.subplots(2, 3).flat
    qam = tw.simulate(tw.link("qam-awgn", modulation="16qam", samples_per_symbol=8, ebn0_db=16), 4000)
    lms = tw.simulate(tw.link("lms-equalizer"), 6000, lanes=16, probes=["equalizer.error", "equalizer.taps"])
    plots.waveform(tw.simulate(tw.link("ppm-apd"), 6).probe("apd"), next(axes))
    plots.eye(tw.simulate(tw.link("nrz-filter"), 300).probe("filter"), next(axes))
    plots.constellation(qam.probe("matched"), next(axes))
    plots.spectrum(qam.probe("noise"), next(axes))
    plots.taps(lms.probe("equalizer.taps"), next(axes))
    plots.learning_curve(lms.probe("equalizer.error"), next(axes))
    figure.savefig(path("signals"), dpi=110)


def estimates() -> None:
    figure = Figure((11, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    plots.ber_curve(tw.sweep("qam-awgn", {"ebn0_db": "4:16:2", "modulation": "qpsk,8psk,16qam"}, workers=1), left)
    scan = tw.scan("ppm-shift-up", "shift", "0:50000:5000", settings={"on_power": "11.5pW"}, workers=1)
    plots.bias_scan(scan, right)
    figure.savefig(path("estimates"), dpi=110)


def decoder() -> None:
    figure = Figure((11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    curve = tw.sweep("pam4-dfe", {"snr_db": "17:18.5:0.5"}, precision=0.2, workers=1)
    plots.ber_curve(curve, left, fer=True, formula=True)
    assert curve[-1].result
    plots.wrong_symbols(curve[-1].result, right)
    figure.savefig(path("decoder"), dpi=110)


def shrink(source: Path, target: Path) -> None:
    Image.open(source).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def tutorial() -> None:
    """Run the page's own code, and keep two of its pictures."""
    here = Path(__file__).resolve().parent
    snippets = re.findall(r"```python\n(.*?)```", (here.parent / "tutorial.md").read_text(encoding="utf-8"), re.DOTALL)
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(snippets), {"__name__": "tutorial"})
        shrink(Path("signals.png"), here / "tutorial-signals.png")
        shrink(Path("ber.png"), here / "tutorial-sweep.png")


def codes() -> None:
    here = Path(__file__).resolve().parent
    with TemporaryDirectory() as folder, chdir(folder):
        runpy.run_path(str(here.parents[1] / "examples" / "kp4_behind_a_dfe.py"))
        shrink(Path("kp4_behind_a_dfe.png"), here / "codes-kp4.png")


def wireline() -> None:
    """Run the page's own code, and draw what it made side by side."""
    here = Path(__file__).resolve().parent
    text = (here.parent / "wireline.md").read_text(encoding="utf-8")
    page: dict = {}
    with TemporaryDirectory() as folder, chdir(folder):
        exec("\n".join(re.findall(r"```py(?:thon)?\n(.*?)```", text, re.DOTALL)), page)
    pulses = [(plots.pulse_response, tw.pulse_response(page["link"], signal)) for signal in ("channel", "ctle")]
    sheets = {
        "channel": (12, [(plots.insertion_loss, page["link"]), *pulses]),
        "bathtub": (11, [(plots.bathtub, page["width"]), (plots.bathtub, page["height"])]),
        "fec": (6.5, [(plots.wrong_symbols, page["result"])]),
    }
    for name, (width, views) in sheets.items():
        figure, target = Figure((width, 3.8), layout="constrained"), here / f"wireline-{name}.png"
        for (paint, shown), ax in zip(views, figure.subplots(1, len(views), squeeze=False).flat, strict=True):
            paint(shown, ax)
        figure.savefig(target, dpi=110)
        shrink(target, target)


if __name__ == "__main__":
    tw.draw("ppm-shift-up", path("diagram"))
    tw.probe("nrz-filter", "filter", path("failures"), view="failures")
    signals()
    estimates()
    decoder()
    for name in ("diagram", "failures", "signals", "estimates", "decoder"):
        shrink(path(name), path(name))
    tutorial()
    codes()
    wireline()
