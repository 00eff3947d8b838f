"""The manual's snippets run, its links lead somewhere, and its tables match the source."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import tailwave as tw
from tailwave.cli import app
from tailwave.engine.common import limits

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)

# A page's commands run in its own process, which spares each an import. One that fails raises, or gives its status.
PRELUDE = "from tailwave.cli import app as _tailwave"


def read(page):
    return page.read_text(encoding="utf-8")


def commands(shell):
    for line in shell.replace("\\\n", " ").splitlines():
        line = line.removeprefix("python3 launch.py ")
        if line.startswith("tailwave ") and "--cluster" not in line and not line.startswith("tailwave edit"):
            yield shlex.split(line, comments=True)[1:]


def script(page):
    """A page's Python blocks and tailwave commands, in order."""
    parts = []
    for language, text in FENCED.findall(read(page)):
        if language == "python":
            parts.append(text)
        elif language == "sh":
            parts += [f"assert not _tailwave({words!r}, standalone_mode=False)" for words in commands(text)]
    return "\n".join(parts)


def anchors(page):
    titles = re.findall(r"^#+ (.*)$", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda page: page.name)
def test_the_snippets_run(page, tmp_path):
    (tmp_path / "page.py").write_text(f"{PRELUDE}\n{script(page)}", encoding="utf-8")
    classes = [text for _, text in FENCED.findall(read(page)) if re.search(r"^class ", text, re.MULTILINE)]
    (tmp_path / "my_blocks.py").write_text("\n".join(classes), encoding="utf-8")  # for --blocks
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "page.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert page.name != "tutorial.md" or "NOT TRUSTED" not in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_and_images_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", read(page)))
    broken = []
    for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors(path)):
            broken.append(target)
    assert broken == []


def test_the_references_are_those_of_the_source():
    pages = runpy.run_path(str(DOCS / "make_reference.py"))["pages"]()
    stale = [name for name, text in pages.items() if read(DOCS / name) != text]
    assert stale == [], "run python docs/make_reference.py"


def test_the_reference_has_every_block_and_function_of_the_apd_law():
    text = read(DOCS / "blocks.md")
    assert set(tw.blocks.__all__) - set(re.findall(r"^### (\w+)", text, re.MULTILINE)) == {"DataFile", "Wmc", "block"}
    assert [name for name in vars(tw.Wmc) if name[0] != "_" and f"`{name}" not in text] == []


def test_the_command_line_page_has_every_command_flag_and_key():
    named = set(re.findall(r"`([\w-]+)", read(DOCS / "command-line.md")))
    group = typer.main.get_command(app).commands
    flags = {flag for command in group.values() for one in command.params for flag in one.opts if flag[0] == "-"}
    result = tw.estimate("qam-awgn", workers=1).to_dict()
    assert {*group, *flags, *result, *result["weights"]} - named == set()


def test_the_table_of_limits_is_true():
    rows = re.findall(r"\| ([\d,]+) \| `([A-Z_]+)` \|", read(DOCS / "file-format.md"))
    stated = {name: int(value.replace(",", "")) for value, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}
