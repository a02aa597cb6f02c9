"""`macaw jobs`: list, show, search and cancel the jobs on a server."""

import sys
from datetime import datetime
from enum import StrEnum
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from macaw.cli.destinations import Format
from macaw.cli.options import (
    ApiKey,
    MaxCharsPerSecond,
    MaxLineCount,
    MaxLineWidth,
    SpeakerLabels,
    Url,
    gather_subtitle_fields,
)
from macaw.cli.output import aligned, warn
from macaw.text.lines import one_line

if TYPE_CHECKING:
    from macaw.client import Job
    from macaw.client.jobs import Jobs
    from macaw.client.results import Format as ResponseFormat

app = typer.Typer(
    help="List, show, search and cancel the jobs on a server.",
    epilog="\b\nExamples:\n  macaw jobs list --status failed\n  macaw jobs search 'carbon cycle'"
    "\n  macaw jobs show ID --format srt\n  macaw jobs cancel ID",
    rich_markup_mode=None,
)


class Status(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


Limit = Annotated[int, typer.Option(min=1, metavar="NUMBER", help="The most jobs to show.")]


@app.callback(invoke_without_command=True)
def _choose_server(context: typer.Context, url: Url = None, api_key: ApiKey = None) -> None:
    context.obj = url, api_key
    if context.invoked_subcommand is None:
        list_jobs(context)


def _jobs(context: typer.Context, url: str | None, api_key: str | None) -> "Jobs":
    """The server's options may stand before the subcommand or after it."""
    from macaw.client.client import DEFAULT_URL, Client

    def chosen(name: str, own: str | None, outer: str | None) -> str | None:
        source = context.get_parameter_source(name)
        return own if source and source.name == "COMMANDLINE" and own else outer

    url, api_key = chosen("url", url, context.obj[0]), chosen("api_key", api_key, context.obj[1])
    return Client(url or DEFAULT_URL, api_key).jobs


@app.command("list")
def list_jobs(
    context: typer.Context,
    status: Annotated[Status | None, typer.Option(help="Show only jobs with this status.")] = None,
    limit: Limit = 50,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List jobs, the newest first."""
    listed = _jobs(context, url, api_key).list(status=status.value if status else None)
    found = list(islice(listed, limit + 1))
    rows = [(job.id, _status(job), _date(job.created_at), _tag(job)) for job in found[:limit]]
    print("\n".join(aligned([("ID", "STATUS", "CREATED", "TAG"), *rows])))
    _note_more(found, limit)


@app.command()
def show(
    context: typer.Context,
    job_id: Annotated[
        str, typer.Argument(metavar="ID", help="A job's id, from `macaw jobs list`.")
    ],
    format: Annotated[
        Format | None,
        typer.Option(
            "--format", "-f", metavar="FORMAT", help="Print only the result, in this format."
        ),
    ] = None,
    max_line_width: MaxLineWidth = None,
    max_line_count: MaxLineCount = None,
    max_chars_per_second: MaxCharsPerSecond = None,
    speaker_labels: SpeakerLabels = None,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Show a job, and its text if it is done."""
    jobs = _jobs(context, url, api_key)
    if not format:
        job = jobs.get(job_id)
        callback = job.callback and f"{job.callback.status} {job.callback.error or ''}"
        rows = {
            "id": job.id,
            "status": _status(job),
            "tag": job.tag,
            "model": job.model,
            "audio": job.duration and _clock(job.duration),
            "created": _date(job.created_at),
            "ended": job.finished_at and _date(job.finished_at),
            "error": job.error and job.error.message,
            "callback": callback,
        }
        print("\n".join(aligned([(k, one_line(str(text))) for k, text in rows.items() if text])))
        if job.status != "done":
            return
        print()
    style = gather_subtitle_fields(
        max_line_width, max_line_count, max_chars_per_second, speaker_labels
    )
    kind: ResponseFormat = (format or Format.TEXT).value
    body = jobs.result_as(kind, job_id, lambda each: warn(each.message), **style)
    print(body, end="" if body.endswith("\n") else "\n")


@app.command()
def search(
    context: typer.Context,
    words: Annotated[
        list[str], typer.Argument(metavar="PHRASE", help="The word or phrase to find.")
    ],
    limit: Limit = 50,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Find a word or a phrase in the transcripts. If there is none, the exit code is 1."""
    phrase = one_line(" ".join(words)).strip() or " "
    found = list(islice(_jobs(context, url, api_key).list(q=phrase), limit + 1))
    for job in found[:limit]:
        print(f"{job.id}  {_tag(job)}".rstrip())
        for hit in job.hits:
            print(f"  {_clock(hit.start)}  {one_line(hit.text)}")
    _note_more(found, limit)
    if not found:
        print("no transcript has that", file=sys.stderr)
        raise typer.Exit(1)


@app.command()
def cancel(
    context: typer.Context,
    job_ids: Annotated[
        list[str], typer.Argument(metavar="ID", help="The ids of one or more jobs.")
    ],
    erase: Annotated[
        bool, typer.Option("--erase", help="Erase a job even if it has ended.")
    ] = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Stop jobs, and erase their audio and their text so far."""
    jobs = _jobs(context, url, api_key)
    for job_id in job_ids:
        if (job := jobs.get(job_id)).has_ended and not erase:
            print(f"{job.id}: already {job.status}; --erase deletes it")
        else:
            jobs.delete(job_id)
            print(f"{job.id}: {'erased' if job.has_ended else 'cancelled'}")


def _note_more(found: "list[Job]", limit: int) -> None:
    if len(found) > limit:
        print(f"there are more than {limit}: raise --limit", file=sys.stderr)


def _status(job: "Job") -> str:
    return f"running {job.progress:.0%}" if job.status == "running" else job.status


def _tag(job: "Job") -> str:
    return one_line(job.tag or "")


def _date(time_s: float) -> str:
    return datetime.fromtimestamp(time_s).strftime("%Y-%m-%d %H:%M")


def _clock(time_s: float) -> str:
    return f"{int(time_s // 3600)}:{int(time_s // 60 % 60):02}:{int(time_s % 60):02}"
