"""`farfield schema`."""

from farfield.cli.terminal import show_json


def command() -> None:
    """Print the JSON Schema of declarations, for editors."""
    from farfield.catalog.schema import json_schema

    show_json(json_schema())
