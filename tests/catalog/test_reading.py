import json
import tomllib

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import create_model

from farfield.catalog.declaration import Declaration
from farfield.catalog.document import MAX_BYTES, Document, read_document
from farfield.catalog.problems import DeclarationError
from farfield.catalog.reading import check, inspect_document, read_declaration, read_model
from farfield.catalog.recipes import resolve
from farfield.catalog.sun import Sun
from farfield.errors import UsageError

TOML = """\
[scene]
name = "Zürich # [not a table]"

[datasets.dtm]
kind = "elevation"
path = ["tiles/north.tif", "süd 1.tif"]

[datasets.houses]
kind = "buildings"
path = "houses.gpkg"

[representations.far]
kind = "relief"
replaces = "city"

[representations.city]
kind = "mesh"
buildings = "houses"
terrain = "ground"

[representations.ground]
kind = "terrain"
elevation = "dtm"

[recipes.preview]
representations = ["city"]
set = { ground.tolerance = 5.0 }
"""
DATA = tomllib.loads(TOML)
WRITERS = {
    "json": lambda data: json.dumps(data, indent="\t", ensure_ascii=False),
    "yaml": lambda data: yaml.safe_dump(data, sort_keys=False, allow_unicode=True),
}
TEXTS = {"toml": TOML} | {suffix: write(DATA) for suffix, write in WRITERS.items()}


@pytest.fixture
def saved(tmp_path):
    def save(text, suffix="toml", encoding="utf-8"):
        path = tmp_path / f"scene.{suffix}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return save


def problems_of(path):
    with pytest.raises(DeclarationError) as caught:
        read_declaration(path)
    assert all(problem.file == str(path) for problem in caught.value.problems)
    return caught.value.problems


def line_of(text, word):
    return text[: text.index(word)].count("\n") + 1


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "ending"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\r"),
        ("cp1252", "\r\n"),
    ],
)
def test_every_format_encoding_and_line_end_reads_the_same(saved, suffix, encoding, ending):
    path = saved(TEXTS[suffix].replace("\n", ending), suffix, encoding)
    assert read_declaration(path) == Declaration.model_validate(DATA)


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize(
    "typed", [r"tiles\north.tif", r"C:\Users\a\dtm.tif", r"raw\*", r"\\nas\geo\t.tif"]
)
def test_windows_paths_keep_their_backslashes(saved, suffix, typed):
    text = TEXTS[suffix].replace('"houses.gpkg"', "houses.gpkg")
    for spelling in (typed, typed.replace("\\", "\\\\")):
        path = saved(text.replace("houses.gpkg", f'"{spelling}"'), suffix)
        assert read_declaration(path).datasets["houses"].path == typed


def test_escapes_in_other_text_keep_their_meaning(saved):
    path = saved(TOML.replace("Zürich # [not a table]", r"Z\u00fcrich\tby \"night\""))
    assert read_declaration(path).scene.name == 'Zürich\tby "night"'


@pytest.mark.parametrize("suffix", TEXTS)
def test_all_problems_come_at_once_with_line_key_and_suggestion(saved, suffix):
    text = TEXTS[suffix].replace("replaces", "replcaes").replace("tolerance", "tolerence")
    text = text.replace("name", "nmae")
    for key, typo in (("elevation", "dtm"), ("terrain", "ground")):
        for spelling in (f'{key} = "{typo}"', f'"{key}": "{typo}"', f"{key}: {typo}"):
            text = text.replace(spelling, spelling.replace(typo, f"{typo}x"))
    found = {(p.key, p.line): p.message for p in problems_of(saved(text, suffix))}
    expected = {
        ("scene.nmae", line_of(text, "nmae")): "name",
        ("representations.far.replcaes", line_of(text, "replcaes")): "replaces",
        ("representations.city.terrain", line_of(text, "groundx")): "ground",
        ("representations.ground.elevation", line_of(text, "dtmx")): "dtm",
        ("recipes.preview.set.ground.tolerence", line_of(text, "tolerence")): "tolerance",
    }
    assert found.keys() == expected.keys()
    assert all(f"did you mean '{meant}'?" in found[place] for place, meant in expected.items())


@pytest.mark.parametrize(
    ("old", "new", "key", "message"),
    [
        ('"relief"', '"releif"', "representations.far.kind", "did you mean 'relief'?"),
        ('"relief"', '"glaciers"', "representations.far.kind", "package may provide it"),
        ('kind = "relief"', "", "representations.far.kind", "is required"),
        ('replaces = "city"', "", "representations.far.replaces", "is required"),
        ('"houses.gpkg"', "3", "datasets.houses.path", "expected text in quotes or a list, not 3"),
        ('"süd 1.tif"', "3", "datasets.dtm.path[1]", "expected text"),
        ('"houses.gpkg"', '"h"\nz_offset = true', "datasets.houses.z_offset", "not true"),
        ('"houses.gpkg"', '"h"\nz_offset = nan', "datasets.houses.z_offset", "finite"),
        ('"houses.gpkg"', '"h"\nz_unit = "feet"', "datasets.houses.z_unit", "did you mean 'ft'?"),
        ('"houses.gpkg"', '"h"\nsurface = "dsm"', "datasets.houses.surface", "no dataset 'dsm'"),
        ('= "dtm"', '= "houses"', "representations.ground.elevation", "is of kind buildings"),
        ('= "ground"', '= "dtm"', "representations.city.terrain", "is not a representation"),
        ('["city"]', '["cty"]', "recipes.preview.representations[0]", "did you mean 'city'?"),
        ("ground.tolerance", "grund.tolerance", "recipes.preview.set.grund", "'ground'?"),
        ("ground.tolerance = 5.0", 'ground.kind = "mesh"', "recipes.preview.set.ground.kind", ""),
        ("tolerance = 5.0", 'elevation = "x"', "recipes.preview.set.ground.elevation", "no data"),
        ("[recipes.preview]", '[recipes."../x"]', "recipes.../x", "a name may hold only"),
        ("[datasets.", "[dataset.", "dataset", "did you mean 'datasets'?"),
    ],
)
def test_one_mistake_is_one_problem(saved, old, new, key, message):
    (problem,) = problems_of(saved(TOML.replace(old, new)))
    assert problem.key == key
    assert message in problem.message


def test_a_cycle_is_spelt_out(saved):
    found = problems_of(saved(TOML.replace('terrain = "ground"', 'terrain = "far"')))
    (circle,) = [problem.message for problem in found if "circle" in problem.message]
    assert circle.endswith(("far -> city -> far", "city -> far -> city"))


@pytest.mark.parametrize(
    ("suffix", "text", "key"),
    [
        ("toml", '[scene]\nname = "a"\nname = "b"', "scene.name"),
        ("toml", '[scene]\nname = "a"\n[scene]', "scene"),
        ("json", '{"scene": {\n"name": "a",\n"name": "b"}}', "scene.name"),
        ("yaml", "scene:\n  name: a\n  name: b", "scene.name"),
    ],
)
def test_a_repeated_key_is_an_error(saved, suffix, text, key):
    found = [(p.key, p.line) for p in problems_of(saved(text, suffix)) if "twice" in p.message]
    assert found == [(key, 3)]


def test_lines_survive_long_strings_lists_and_arrays_of_tables(saved):
    text = 'a = """\nb = 1\n[c]"""\nd = [\n [1, 2], # ]\n {e.f = \'}\'},\n]\n[[g]]\nh=1\n[[g]]\nh=2'
    lines = read_document(saved(text)).lines
    assert not {("b",), ("c",)} & lines.keys()
    keys = [("d", 0, 1), ("d", 1, "e", "f"), ("g", 0, "h"), ("g", 1, "h")]
    assert [lines[key] for key in keys] == [5, 6, 9, 11]


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)
MERGE_BOMB = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: {{a: *a{n}, b: *a{n}, c: *a{n}}}}}\n" for n in range(20)
)
UNREADABLE = {
    "decimal comma": ("toml", "\nx = 0,5", "decimals with a point"),
    "typographic quotes": ("toml", "x = \u201cdtm\u201d", "straight quotes"),
    "bare word": ("toml", "kind = terrain", "in quotes"),
    "cut short": ("json", '{"scene": {"name": "a', "not valid JSON"),
    "list": ("json", "[1]", "expected tables"),
    "tabs": ("yaml", "scene:\n\tname: a", "indent with spaces"),
    "bare glob": ("yaml", "path: *.tif", "in quotes"),
    "code": ("yaml", "a: !!python/object/apply:print [1]", "not supported"),
    "alias bomb": ("yaml", ALIAS_BOMB, "values"),
    "merge bomb": ("yaml", MERGE_BOMB, "values"),
    "list as key": ("yaml", "? " + "[" * 5000, "plain text"),
    "merged text": ("yaml", "a: {<<: b}", "only tables"),
    "two documents": ("yaml", "a: 1\n---\nb: 2", "second document"),
    "alias loop": ("yaml", "a: &a [*a]", "no anchor"),
    "deep yaml": ("yaml", "a: " + "[" * 5000, "nested"),
    "deep json": ("json", '{"a":' * 50_000, "nested"),
    "deep toml": ("toml", "a = " + "[" * 50_000, "nested"),
    "long key": ("toml", "a." * 50_000 + "a = 1", "nested"),
    "long number": ("json", '{"a": ' + "9" * 9000 + "}", "too long"),
    "large": ("toml", "#" * (MAX_BYTES + 1), "larger than"),
    "binary": ("toml", b"II*\0\x08\0\0\0", "binary"),
    "empty": ("yaml", "", "nothing to build"),
}


@pytest.mark.parametrize("case", UNREADABLE)
def test_an_unreadable_file_is_refused_with_its_cause(saved, case):
    suffix, text, cause = UNREADABLE[case]
    assert cause in problems_of(saved(text, suffix))[-1].message


def test_yaml_merges_anchors_and_has_no_surprising_types(saved):
    text = "a: &a {x: 1, y: no}\nb: {<<: *a, x: 012}\nc: [12:30, 1e3, '5', ~]\non: true"
    data = read_document(saved(text, "yaml")).data
    assert data["b"] == {"x": 12, "y": "no"}
    assert data["c"] == ["12:30", 1000.0, "5", None]
    assert data["on"] is True


def test_a_yaml_alias_has_its_own_line_and_the_latest_anchor(saved):
    document = read_document(saved("a: &x [1]\nb: &x {1: [2]}\nc: *x", "yaml"))
    assert document.data["c"] == {"1": [2]}
    assert (document.lines["b", "1", 0], document.lines["c", "1", 0]) == (2, 3)


def test_a_legacy_encoding_gets_a_warning_at_its_first_letter(saved):
    (problem,) = read_document(saved(TOML + "\x1a", encoding="cp1252")).problems
    assert (problem.line, problem.severity) == (2, "warning")
    assert "Windows-1252" in problem.message


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from(list(TEXTS)),
    st.integers(0, 500),
    st.integers(0, 12),
    st.text("[]{}\"'=:,.\\#&*!|-\n\t a1", max_size=5),
)
def test_any_typing_gives_a_declaration_or_problems(tmp_path_factory, suffix, at, cut, typed):
    path = tmp_path_factory.getbasetemp() / f"typed.{suffix}"
    text = TEXTS[suffix][:at] + typed + TEXTS[suffix][at + cut :]
    path.write_text(text, encoding="utf-8")
    try:
        assert resolve(read_declaration(path))
    except DeclarationError as error:
        assert all((problem.line or 1) <= text.count("\n") + 1 for problem in error.problems)


@pytest.mark.parametrize("wrong", [None, 3, "x", [], [[1]], {}, {"kind": []}, {"a": {"b": 1}}])
def test_any_value_in_any_place_is_explained(wrong):
    def places(value, key=()):
        for name, item in value.items() if isinstance(value, dict) else ():
            yield (*key, name)
            yield from places(item, (*key, name))

    for *way, last in places(DATA):
        table = data = json.loads(json.dumps(DATA))
        for step in way:
            table = table[step]
        table[last] = wrong
        for problem in inspect_document(Document("x", data)).problems:
            assert problem.key.split(".")[0] in DATA
            assert "function-" not in str(problem)


def test_a_recipe_brings_what_it_needs_in_order_with_its_settings():
    declaration = Declaration.model_validate(DATA)
    assert list(resolve(declaration, None)) == ["ground", "city", "far"]
    preview = resolve(declaration, "preview")
    assert list(preview) == ["ground", "city"]
    assert preview["ground"].tolerance == 5 != declaration.representations["ground"].tolerance
    flat = DATA | {"recipes": {"flat": {"set": {"ground.tolerance": 5}}}}
    assert resolve(Declaration.model_validate(flat), "flat")["ground"] == preview["ground"]
    with pytest.raises(UsageError, match="did you mean 'preview'"):
        resolve(declaration, "preveiw")


def test_declarations_made_in_python_are_checked():
    check(Declaration.model_validate(DATA))
    with pytest.raises(DeclarationError, match=r"representations\.ground\.elevation: no dataset"):
        check(Declaration.model_validate(DATA | {"datasets": {}}))


def test_other_models_are_read_with_the_same_care(saved):
    assert read_model(saved("azimuth = 10"), Sun).azimuth == 10
    with pytest.raises(DeclarationError, match=r"scene\.toml:2: elevation: .* 90, not 91"):
        read_model(saved("\nelevation = 91"), Sun)


def test_a_model_may_have_a_field_called_keys(saved):
    path = create_model("Path", keys=list[Sun])
    assert read_model(saved("[[keys]]\nazimuth = 10"), path).keys == [Sun(azimuth=10)]
    with pytest.raises(DeclarationError, match=r":3: keys\[1\]\.azimuth: expected a number"):
        read_model(saved("[[keys]]\n[[keys]]\nazimuth = true"), path)
