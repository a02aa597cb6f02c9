"""The manual's tables, diagram and links agree with the code."""

import re
from dataclasses import fields

import pytest

from macaw.protocol import events
from macaw.protocol.states import TRANSITIONS
from macaw.server.common.metrics import Metrics
from macaw.server.dialects.native import COMMAND_TYPES
from macaw.session.config import InputConfig, SessionConfig
from macaw.vad import Sensitivity
from tests.support.clips import PROJECT
from tests.support.markdown import PAGES, code_blocks, names, read_page, table

REALTIME = read_page("docs/realtime.md")


def test_commands():
    assert [names(row[0])[0] for row in table(REALTIME, "Command")] == list(COMMAND_TYPES)


def test_session_settings_and_their_defaults():
    defaults = SessionConfig().model_dump(mode="json") | InputConfig().model_dump(mode="json")
    shown = {
        name: [str(value).lower()] if value or value is False else []
        for name, value in defaults.items()
    }
    assert {names(row[0])[0]: names(row[1]) for row in table(REALTIME, "Setting")} == shown


def test_events_and_their_fields():
    kinds = {*events.Event.__subclasses__(), *events.TurnEvent.__subclasses__()}
    sent = {
        kind.type: [
            field.name
            for field in fields(kind)[2 * issubclass(kind, events.TurnEvent) :]
            if field.metadata.get("wire", True)
        ]
        for kind in kinds - {events.TurnEvent}
    }
    assert {names(row[0])[0]: names(row[1]) for row in table(REALTIME, "Event")} == sent


def test_sensitivities():
    assert [row[:3] for row in table(read_page("docs/audio.md"), "`vad_sensitivity`")] == [
        [f"`{each}`", f"{each.energy_threshold_dbfs} dBFS", str(each.speech_threshold)]
        for each in Sensitivity
    ]


def test_metrics():
    exported = re.findall(r"# TYPE (macaw_\w+)", Metrics().render()[0].decode())
    listed = [names(row[0])[0] for row in table(read_page("docs/deployment.md"), "Metric")]
    assert sorted(listed) == sorted(name for name in exported if not name.endswith("_created"))


def test_the_state_diagram_is_the_transition_table():
    (diagram,) = code_blocks(read_page("docs/architecture.md"), "mermaid")
    arrows = [f"    {old} --> {new}: {trigger}" for (old, trigger), new in TRANSITIONS.items()]
    assert diagram.splitlines() == ["stateDiagram-v2", "    [*] --> init", *arrows]


def test_the_architecture_page_has_every_folder():
    listed = {names(row[0])[0] for row in table(read_page("docs/architecture.md"), "Folder")}
    sources = [*(PROJECT / "macaw").glob("*/**/*.py"), *(PROJECT / "macaw").glob("**/*.js")]
    folders = {path.parent.relative_to(PROJECT).as_posix() for path in sources}
    assert listed == folders | {"engines", "manifests"}


def test_the_readme_lists_every_page():
    manual = read_page("README.md").partition("## Manual")[2]
    assert {PROJECT / path for path in re.findall(r"\((docs/[\w/-]+\.md)", manual)} == {*PAGES[1:]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read_page(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", read_page(path).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
