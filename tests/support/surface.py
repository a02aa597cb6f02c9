"""Describes what Macaw offers its users, in the form of tests/compatibility/released.json.

Each name has a list of facts. One that starts with `needs` is a demand on the user: a later
release may drop it, but add none. Any other is an offer: it may add more, but drop none.
"""

import enum
import importlib
import inspect
import json
import re
import tomllib

import httpx
from typer.main import get_command
from websockets.sync.client import connect

from macaw.cli.app import app
from macaw.settings import Settings
from tests.support.clips import PROJECT

RELEASED = PROJECT / "tests" / "compatibility" / "released.json"
PLAIN_ROUTES = ("/", "/docs", "/health", "/metrics", "/openapi.json", "/ready")
_PROTOCOLS = ("__init__", "__aenter__", "__aexit__", "__aiter__", "__enter__", "__exit__")


def breaks(part, current):
    """What a user of the released `part` would miss, a line each."""
    found = []
    for name, facts in json.loads(RELEASED.read_text())[part].items():
        if name not in current:
            found.append(f"{name} is gone")
            continue
        for fact in sorted(set(facts) ^ set(current[name])):
            if fact.startswith("needs") != (fact in facts):
                found.append(f"{name} {'lost' if fact in facts else 'now'} {fact}")
    return found


def python_names(module_name):
    module = importlib.import_module(module_name)
    surface = {}
    for name in getattr(module, "__all__", list(vars(module))):
        if name.startswith("_") or not hasattr(module, name):
            continue
        value = getattr(module, name)
        if isinstance(value, type) and value.__module__.startswith("macaw"):
            surface |= _class_facts(name, value)
        elif inspect.isfunction(value):
            surface[name] = _call_facts(value)
        else:
            surface[name] = [repr(value)] if isinstance(value, int | float | str) else []
    return surface


def _class_facts(name, kind):
    members = {
        member: getattr(kind, member, None)
        for base in reversed(kind.__mro__)
        if base.__module__.startswith("macaw")
        for member in (*vars(base), *inspect.get_annotations(base))
        if not member.startswith("_") or member in _PROTOCOLS
    }
    if issubclass(kind, enum.Enum):
        members.pop("__init__", None)
    methods = {m: f for m, f in members.items() if inspect.isfunction(f) or inspect.ismethod(f)}
    facts = [
        f"{member}={value!s}" if member == "type" or isinstance(value, kind) else member
        for member, value in members.items()
        if member not in methods
    ]
    facts += [f"needs {method}" for method in sorted(getattr(kind, "__abstractmethods__", ()))]
    return {name: facts} | {f"{name}.{m}": _call_facts(f) for m, f in methods.items()}


def _call_facts(function):
    facts = ["async" if inspect.iscoroutinefunction(function) else "sync"]
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts.append("*" if each.kind is each.VAR_POSITIONAL else "**")
            continue
        facts.append(each.name if each.kind is each.KEYWORD_ONLY else f"{place}:{each.name}")
        if each.default is each.empty:
            facts.append(f"needs {each.name}")
        elif isinstance(each.default, int | float | str | None):
            facts.append(f"{each.name}={each.default}")
    return facts


def commands():
    root = get_command(app)
    return {
        name: [
            *(option for each in command.params for option in each.opts if option[0] == "-"),
            *(each.envvar for each in command.params if each.envvar),
            *(f"needs {each.name}" for each in command.params if each.required),
        ]
        for name, command in {"macaw": root, **root.commands}.items()
    }


def settings():
    return {name: [str(field.default)] for name, field in Settings.model_fields.items()}


def packaging():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    groups = {"scripts": project["scripts"], **project["entry-points"]}
    return {
        "extras": list(project["optional-dependencies"]),
        **{group: [f"{k}={v}" for k, v in points.items()] for group, points in groups.items()},
    }


def served(server):
    """As a client finds it: routes and their fields, models, metrics and session settings."""
    with httpx.Client(base_url=server.url, timeout=60) as client:
        document = client.get("/openapi.json").json()
        surface = {
            "GET": [path for path in PLAIN_ROUTES if client.get(path).is_success],
            "models": [model["id"] for model in client.get("/v1/models").json()["data"]],
            "metrics": re.findall(r"# TYPE (macaw_\w+)(?<!_created) ", client.get("/metrics").text),
        }
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            surface[f"{method.upper()} {path}"] = list(_field_facts(route, document))
    with connect(f"{server.socket_url}?protocol=native") as socket:
        config = json.loads(socket.recv(60))["config"]
        socket.send(json.dumps({"type": "unknown"}))
        known = json.loads(socket.recv(60))["message"].partition("known: ")[2]
    return surface | {
        "session settings": [f"{name}={json.dumps(value)}" for name, value in config.items()],
        "session commands": known.split(", "),
    }


def _field_facts(route, document):
    for body in route.get("requestBody", {}).get("content", {}).values():
        for schema in body["schema"].get("anyOf", [body["schema"]]):
            if "$ref" in schema:
                schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
            yield from schema.get("properties", ())
            yield from (f"needs {name}" for name in schema.get("required", ()))
