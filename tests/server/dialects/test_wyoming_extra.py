"""The dialect itself needs its extra, and is tested in tests/full."""

import sys
from unittest.mock import Mock

import pytest

from macaw.errors import ConfigurationError
from macaw.server.dialects.wyoming import API


def test_a_port_without_the_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "wyoming", None)
    runtime = Mock(**{"settings.wyoming_port": 10300})
    with pytest.raises(ConfigurationError, match=r"\[wyoming\]"):
        API.listen(runtime)
