"""The JSON Schema of declarations."""

from farfield.aliases import Json
from farfield.catalog.declaration import Declaration


def json_schema() -> Json:
    schema = Declaration.model_json_schema()
    for model in schema["$defs"].values():
        # In Python the class tells the kind; a file has to name it.
        if "const" in model.get("properties", {}).get("kind", {}):
            model["required"] = ["kind", *model.get("required", ())]
    schema["properties"]["$schema"] = {"type": "string", "description": "Where this schema is."}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
