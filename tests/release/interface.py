"""What programs can rely on, a line for each thing. Run it to add what is new to the record."""

import dataclasses
import inspect
from pathlib import Path

import pydantic
import typer

import farfield
from farfield.catalog.schema import json_schema
from farfield.cli.main import application
from farfield.vk.settings import TECHNIQUES

RECORD = Path(__file__).with_name("interface.txt")
# The other members of these classes serve Farfield's own modules.
MEMBERS = {
    "Scene": ["name", "crs", "bounds", "path", "info"],
    "Frame": [
        *("camera", "color", "xyz", "stats", "pick", "save"),
        *("depth", "normal", "layer", "layers", "feature", "features"),
        *("picture", "labels", "alpha"),
    ],
    "AnalysisRaster": [
        *("array", "transform", "crs", "bounds", "parameters", "error", "source_error"),
        *("before", "difference", "path", "save", "save_picture"),
    ],
    "Widget": ["camera", "selected", "highlight", "hide", "close"],
}


def parameters(name, function):
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self":
            by_place = f"#{place} " if each.kind < each.KEYWORD_ONLY else ""
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name}({by_place}{each.name}{default})"


def members(name, kind):
    if issubclass(kind, pydantic.BaseModel):
        yield from (f"{name}.{field}" for field in kind.model_fields)
    elif name not in MEMBERS and not issubclass(kind, Exception):
        yield from parameters(name, kind)
    own = [member for member in vars(kind) if member[0] != "_" and member != "model_config"]
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for member in MEMBERS.get(name, [*own, *fields]):
        value = getattr(kind, member, None)
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from parameters(f"{name}.{member}", value)
        elif name not in MEMBERS or value is not None or member in fields:
            yield f"{name}.{member}"


def python_lines():
    for name in [*farfield.__all__, "Widget"]:
        value = getattr(farfield, name)
        yield name
        yield from members(name, value) if inspect.isclass(value) else parameters(name, value)


def command_lines():
    for name, command in typer.main.get_command(application()).commands.items():
        yield name
        for place, each in enumerate(command.params):
            words = each.opts if each.param_type_name == "option" else [f"#{place}"]
            default = "required" if each.required else f"default {each.default}"
            yield from (f"{name} {word} {default}" for word in words)
    yield from (f"--with {name}" for name in TECHNIQUES)


def key_lines():
    for model, schema in json_schema()["$defs"].items():
        keys = schema.get("properties", {})
        owner = keys.get("kind", {}).get("const", model)
        for key, about in keys.items():
            yield f"{owner}.{key}"
            for choice in (about, *about.get("anyOf", ())):
                yield from (f"{owner}.{key} = {value}" for value in choice.get("enum", ()))


def interface():
    groups = {"python": python_lines(), "command": command_lines(), "key": key_lines()}
    return {f"{group}: {line}" for group, lines in groups.items() for line in lines}


def recorded():
    return set(RECORD.read_text(encoding="utf-8").splitlines())


if __name__ == "__main__":
    lines = interface() | (recorded() if RECORD.exists() else set())
    RECORD.write_text("\n".join(sorted(lines)) + "\n", encoding="utf-8")
