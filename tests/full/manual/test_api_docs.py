"""`/docs` in a real browser: each route's form works as it stands."""

import json

import httpx
import pytest

from tests.support.browser import button, chromium
from tests.support.clips import CLIPS, join, wav
from tests.support.live import says
from tests.support.server import running_server

pytestmark = pytest.mark.full

KEY = "a-key-for-the-docs"
FILE = {"name": "order.wav", "mimeType": "audio/wav", "buffer": wav(join("order"))}


async def execute(page, operation_id):
    """Returns the status and the body that the page shows."""
    block = page.locator(f".opblock[id$='-{operation_id}']")
    await block.locator(".opblock-summary-control").click()
    await button(block, "Try it out").click()
    await button(block, "Execute").wait_for()
    for chooser in await block.locator("input[type=file]").all():
        await chooser.set_input_files(FILE)
    if operation_id == "align":  # Like the file, its script is the user's to give.
        script = block.locator("tr[data-property-name=text] input[type=text]")
        assert await script.input_value() == ""
        await script.fill(CLIPS["order"].text)
    async with page.expect_response(lambda reply: reply.request.resource_type == "fetch") as caught:
        await button(block, "Execute").click()
    status = await block.locator(
        ".live-responses-table .response .response-col_status"
    ).inner_text()
    body = await (await caught.value).text()
    await block.locator(".opblock-summary-control").click()
    return status, body


async def test_with_a_key_entered_every_form_works_as_it_stands():
    with running_server(api_keys=KEY, workers=1) as server:
        paths = httpx.get(f"{server.url}/openapi.json").json()["paths"]
        # A form that needs an id or an upload's URL cannot work as it stands.
        whole = [methods for path, methods in paths.items() if "{id}" not in path]
        operations = [each["operationId"] for methods in whole for each in methods.values()]
        operations.remove("create_transcript")
        async with chromium(join(1)) as browser:
            page = await browser.new_page()
            page.set_default_timeout(60_000)
            await page.goto(f"{server.url}/docs")
            await button(page, "Authorize").click()
            await page.locator(".modal-ux input").fill(KEY)
            await page.locator(".modal-ux button.authorize").click()
            await button(page, "Close").click()
            replies = {name: await execute(page, name) for name in operations}
    assert replies.pop("create_job")[0] == "202"
    assert {name: reply for name, reply in replies.items() if reply[0] != "200"} == {}
    for name in ("transcribe", "translate"):
        reply = json.loads(replies[name][1])
        assert says(reply["text"], CLIPS["order"].text)
        assert "warnings" not in reply
    assert json.loads(replies["align"][1])["text"] == CLIPS["order"].text
    assert replies["make_subtitles"][1].startswith("1\n00:00:00,500 --> ")
    assert "Good morning." in replies["make_subtitles"][1]
    (channel,) = json.loads(replies["listen_to_file"][1])["results"]["channels"]
    assert says(channel["alternatives"][0]["transcript"], CLIPS["order"].text)
    assert json.loads(replies["grant_token"][1])["expires_in"] == 30
