"""A grammar as people save it: in JSON or YAML."""

import contextlib
import json
import re
from typing import Any

import yaml

from macaw.errors import InvalidInputError
from macaw.text.lines import without_invisibles

_MAX_ALIASES = 100


class _Loader(yaml.SafeLoader):
    """Leaves as text what YAML would make a truth, a date or a number, as in "on" and "007"."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    _alias_count = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        """Aliases of lists that hold aliases multiply, so a small file could take hours to read."""
        if self.check_event(yaml.AliasEvent):
            node = super().compose_node(parent, index)
            self._alias_count += 1 if isinstance(node, yaml.ScalarNode) else _MAX_ALIASES // 10
            if self._alias_count > _MAX_ALIASES:
                raise ValueError("has too many aliases: write them out")
            return node
        return super().compose_node(parent, index)


for _tag, _pattern in {
    "null": r"(?:~|null|)$",
    "bool": r"(?:true|false)$",
    "int": r"-?(?:0|[1-9][0-9]{0,14})$",
    "float": r"-?[0-9]{1,15}\.[0-9]{1,15}$",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), None)


def parse_saved_grammar(text: str) -> dict[str, Any]:
    """Its messages leave the file's name to the caller."""
    text = re.sub(r"(?m)^(?:```\w*|[ \t]*//.*)$", "", without_invisibles(text).replace("\xa0", " "))
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(fields := json.loads(text), dict):
            return fields
    try:
        fields = yaml.load(re.sub(r"(?m)\t+$|(?<=:)\t+", " ", text), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise _refusal(f"line {line}: not valid JSON or YAML: {error.problem}") from None
    except Exception as error:  # PyYAML lets many kinds through for odd tags.
        raise _refusal(f"not valid JSON or YAML: {' '.join(str(error).split())[:100]}") from None
    if not isinstance(fields, dict):
        raise _refusal("holds no grammar: it needs keys such as `sentences`")
    return fields


def _refusal(message: str) -> InvalidInputError:
    return InvalidInputError(message, "invalid_value", "expect")
