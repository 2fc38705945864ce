"""The README and the tutorial work as typed, and the manual names all that is public and links to what exists."""

import re
import shlex
import shutil
import sys

import pytest
from support import ROOT

import testbed
from testbed.cli import app, main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each fenced block's language and text, and the name that the text before it says to save it under."""
    for before, language, text in re.findall(r"(.*?)```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        yield language, text, next(iter(re.findall(r"Save this as `(.+?)`", before)), None)


@pytest.fixture
def typed(tmp_path, monkeypatch):
    """Type a command in an empty folder. It runs in this process, which saves each one's imports."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", shlex.split(line))
        with pytest.raises(SystemExit) as end:
            main()
        assert end.value.code == 0, line

    return run


def test_the_tutorial(typed, tmp_path, capsys):
    shutil.copy(ROOT / "examples" / "feeder.m", ".")
    for language, text, name in blocks(ROOT / "docs" / "tutorial.md"):
        if name:
            (tmp_path / name).write_text(text)
        elif language == "python":
            exec(text, {})
        else:
            for line in text.splitlines():
                typed(line.replace("--realtime 120", "--realtime 100000"))
    assert re.search(r"load_kw +1,700", capsys.readouterr().out)
    lost_kwh = {name: testbed.open_run(name).summary["unserved_kwh"] for name in ("first", "bare", "live")}
    assert lost_kwh["live"] == lost_kwh["first"] < lost_kwh["bare"] / 10


def test_the_readme(typed, tmp_path):
    (_, run, _), _, (_, example, _), (_, live, _) = blocks(ROOT / "README.md")
    typed(run.split(".venv/bin/")[-1])
    assert (tmp_path / "day" / "report.html").is_file()
    typed(live.split(".venv/bin/")[-1].replace("--realtime 60", "--realtime 600 --set duration=3min --set events=[]"))
    exec(example, names := {})
    assert names["results"].summary["critical_unserved_kwh"] == 0 < names["results"].summary["unserved_kwh"]


def test_every_command_and_export_is_listed():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in testbed.__all__:
        assert re.search(rf"`{name}[`(]", page) and callable(getattr(testbed, name)), name
    assert [command.name for command in app.registered_commands if f"| `{command.name}" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles], heading
