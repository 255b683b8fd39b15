"""The server's description of itself, with the inputs and outputs of the model that is scoring."""

from importlib.metadata import version
from typing import Any

import polars as pl

from engine.models.scoring.scorer import Scorer, result_schema

_INPUT_TYPES = {
    False: ["number", "null"],
    True: ["string", "number", "boolean", "null"],
    None: ["number", "string", "boolean", "null"],
}
_KINDS = {False: "number", True: "category", None: "read by a rule or a ratio"}
_REFUSALS = {
    "400": "The body is not JSON.",
    "413": "The body is too long, or holds too many loans.",
    "422": "A loan cannot be scored. The error names the field or the rule.",
    "503": "No model has been published yet, or the request could not be logged.",
}


def _outputs(scorer: Scorer) -> dict[str, pl.DataType]:
    return {name: dtype for name, dtype in result_schema(scorer).items() if name != "rejected"}


def describe_model(scorer: Scorer) -> dict[str, Any]:
    inputs = {name: _KINDS[kind] for name, kind in scorer.inputs.items()}
    return {"name": scorer.name, "inputs": inputs, "outputs": list(_outputs(scorer)), "card": scorer.card}


def describe_server(scorer: Scorer | None, max_loans: int, has_token: bool) -> dict[str, Any]:
    def one_or_many(name: str) -> dict[str, Any]:
        one = {"$ref": f"#/components/schemas/{name}"}
        return _json({"oneOf": [one, {"type": "array", "items": one, "maxItems": max_loans}]})

    def page(name: str, summary: str, content: dict[str, Any], **more: Any) -> dict[str, Any]:
        return {
            "get": {
                "operationId": name,
                "summary": summary,
                "responses": {"200": {"description": summary, **content}},
                **more,
            }
        }

    error, anything = _json({"$ref": "#/components/schemas/Error"}), _json({"type": "object"})
    refusals = _REFUSALS | ({"401": "The token is absent or wrong."} if has_token else {})
    score = {
        "operationId": "score",
        "summary": "Score one loan, or a list of them.",
        "requestBody": {"required": True, **one_or_many("Loan")},
        "responses": {
            "200": {"description": "The score, or a list of them in the loans' order.", **one_or_many("Score")},
            **{status: {"description": meaning, **error} for status, meaning in sorted(refusals.items())},
        },
    }
    token = {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}} if has_token else {}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Vintage Engine",
            "version": version("vintage-engine"),
            "description": f"Scores by the model {scorer.name}." if scorer else "No model has been published yet.",
        },
        "security": [{"token": []}] if has_token else [],
        "paths": {
            "/score": {"post": score},
            "/health": page("health", "Whether loans can be scored.", anything, security=[]),
            "/model": page("model", "The model's name, inputs, outputs and card.", anything),
            "/metrics": page("metrics", "Figures for Prometheus.", {"content": {"text/plain": {}}}),
            "/openapi.json": page("openapi", "This description.", anything),
        },
        "components": {"schemas": _schemas(scorer), **token},
    }


def _schemas(scorer: Scorer | None) -> dict[str, Any]:
    inputs, results = (scorer.inputs, _outputs(scorer)) if scorer else ({}, {})
    loan = {name: {"type": _INPUT_TYPES[kind], "description": _KINDS[kind]} for name, kind in inputs.items()}
    score = {name: {"type": [_json_type(dtype), "null"]} for name, dtype in results.items()}
    error = {"error": {"type": "string"}, "index": {"type": "integer", "description": "The loan's place in a list."}}
    meaning = "Every input needs its key, and null is a missing value. Other keys are ignored."
    return {
        "Loan": {"type": "object", "description": meaning, "properties": loan, "required": list(loan)},
        "Score": {"type": "object", "properties": score, "required": list(score)},
        "Error": {"type": "object", "properties": error, "required": ["error"]},
    }


def _json_type(dtype: pl.DataType) -> str:
    return "number" if dtype.is_numeric() else "boolean" if dtype == pl.Boolean else "string"


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}
