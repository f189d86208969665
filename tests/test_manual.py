"""The manual's examples run, or at least parse where their files are made up; its links lead on."""

import re
import shlex
import tomllib

import pytest
import rasterio
import typer
from PIL import Image

import farfield
from farfield.cli.main import application
from farfield.demo.generate import write_demo
from farfield.kinds import BUILT_IN
from farfield.render.settings import TECHNIQUES
from tests.support import commands

PAGES = {
    path.relative_to(commands.ROOT).as_posix(): path
    for path in [commands.ROOT / "README.md", *commands.ROOT.glob("docs/**/*.md")]
}
# What the fragments of declarations refer to.
AROUND = {
    "datasets": {
        "dtm": {"kind": "elevation", "path": "dtm.tif"},
        "orthophoto": {"kind": "imagery", "path": "ortho.tif"},
        "footprints": {"kind": "buildings", "path": "buildings.gpkg"},
    },
    "representations": {
        "ground": {"kind": "terrain", "elevation": "dtm"},
        "city": {"kind": "mesh", "buildings": "footprints"},
    },
}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def examples(page):
    """The paragraph before each, its language and its code."""
    return re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def command_lines(code):
    lines = (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] in (["farfield"], ["tools/run"])]


def follow(page, folder, leave_out=()):
    """Do as a reader does. Python blocks share their names."""
    names = {}
    for before, language, code in examples(page):
        if language == "toml" and (saved := re.search(r"`([\w.]+\.toml)`:$", before)):
            (folder / saved[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "sh":
            for words in command_lines(code):
                if words[0] not in leave_out:
                    done = commands.farfield(*words)
                    assert done.status == 0, (words, done.err)
    return names


@pytest.mark.parametrize("page", sorted(PAGES))
def test_examples_are_valid(page):
    program = typer.main.get_command(application())
    for _, language, code in examples(page):
        if language == "python":
            compile(code, page, "exec")
            assert set(re.findall(r"\bfarfield\.(\w+)", code)) <= {*dir(farfield), "Widget"}
        elif language == "sh":
            for name, *words in command_lines(code):
                program.commands[name].make_context(name, words)
        elif language == "toml" and "keys" in (tables := tomllib.loads(code)):
            farfield.Flight(**tables)
        elif language == "toml":
            whole = {name: known | tables.get(name, {}) for name, known in AROUND.items()}
            farfield.Declaration(**tables | whole)


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text_of(page)):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.+)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert anchor in anchors, link


def test_the_readme_lists_every_page():
    assert not [page for page in PAGES if page != "README.md" and page not in text_of("README.md")]


@pytest.mark.parametrize("name", sorted({*TECHNIQUES, *(kind.name for kind in BUILT_IN)}))
def test_the_readme_leads_from_each_name_to_its_technique(name):
    pages = re.findall(rf"\((docs/techniques/[\w-]+\.md)\).*`{name}`", text_of("README.md"))
    assert len(pages) == 1
    assert re.search(rf"`[^`\n]*\b{name}`", text_of(pages[0]))


@pytest.mark.parametrize("page", sorted(page for page in PAGES if "/techniques/" in page))
def test_technique_pages_have_the_same_headings(page):
    headings = re.findall(r"^## (.+)$", text_of(page), re.MULTILINE)
    assert headings == ["What it is", "When it pays", "Keys", "Limits"]


def test_the_tutorial_and_the_python_pages_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demo(tmp_path / "valley", samples=192)
    follow("docs/tutorial.md", tmp_path, leave_out=("demo", "view"))  # each has its own tests
    assert len(list(tmp_path.glob("frames/*.png"))) == 12
    assert Image.open("before.png").tobytes() != Image.open("after.png").tobytes()
    assert (tmp_path / "tiles" / "tileset.json").exists()
    assert (tmp_path / "site" / "index.html").exists()
    with rasterio.open("seen.tif") as seen:
        assert set(seen.read(1).flat) == {0, 1}

    for made, name in [("town.toml", "scene.toml"), ("town.data", "scene.data")]:
        (tmp_path / made).rename(tmp_path / name)
    follow("docs/reference/python.md", tmp_path)
    assert Image.open("overview.png").size == (640, 360)
    assert len(list(tmp_path.glob("orbit/*.png"))) == 4
