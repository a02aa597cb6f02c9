"""Transcribes the files of a plan as jobs, and writes each result when it is done.

The command keeps no record of its own. A file is done if its results exist, and the job of one
that was interrupted is found again by an idempotency key made from the file and the options.
"""

import contextlib
import hashlib
import os
import secrets
import shutil
import sys
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from tqdm import tqdm

from macaw.cli.destinations import Format, write_result
from macaw.cli.files import open_seekable
from macaw.cli.folders import Plan, Task
from macaw.cli.options import TranscribeFlags
from macaw.cli.output import is_about_the_file, warn
from macaw.client import Client, Job, UploadWarning
from macaw.errors import InvalidInputError, MacawError, UnavailableError, require_unix
from macaw.text.lines import one_line

_POLL_S = 0.25
_SENDING_ROUND_S = 2
_SERVER_PATIENCE_S = 1800
# Each job holds a copy of its file, so a server of the command's own gets only a few at a time.
_LOCAL_JOBS_PER_CORE = 2
# Jobs start in order, so after this many that wait, the later ones need not be asked about.
_QUEUED_IN_A_ROW = 4
_CORRECTED = (
    "its job has corrections, so they are written and it is not transcribed again; "
    "`macaw jobs cancel {id} --erase` gives them up"
)
_BAR = "{desc}: {percentage:3.0f}%|{bar}| [{elapsed}<{remaining}]"


def transcribe_as_jobs(
    plan: Plan,
    flags: TranscribeFlags,
    url: str | None,
    api_key: str | None,
    keep_audio: bool = False,
) -> bool:
    """Returns whether every file is done. However it ends, it says what is done and what is not."""
    fields = flags.fields
    if Format.DIARIZED_JSON in plan.formats:  # A job has speakers only if it is made with them.
        fields["response_format"] = Format.DIARIZED_JSON.value
    if keep_audio:
        fields["keep_audio"] = True
    run = _Run(plan, fields)
    try:
        if plan.tasks and url:
            run.on_server(Client(url, api_key))
        elif plan.tasks:
            run.here()
    finally:
        print(*run.summary(), sep="\n", file=sys.stderr)
    return not plan.failures


class _Run:
    def __init__(self, plan: Plan, fields: dict[str, Any]) -> None:
        """`fields` are the keywords of `Jobs.submit`."""
        self._plan, self._fields = plan, fields
        self._unsent = deque(plan.tasks)
        self._jobs: dict[Task, Job] = {}
        self._keys = {task: _idempotency_key(task.source, fields) for task in plan.tasks}
        self._sizes = {task: _size_bytes(task.source) for task in plan.tasks}
        self._total_bytes = sum(self._sizes.values())
        self._ended_bytes = self._done_count = 0
        self._started_s = time.monotonic()

    def on_server(self, client: Client) -> None:
        next(client.jobs.list(tag=""), None)  # A wrong address or key is not worth waiting for.
        self._run(client, len(self._unsent), _SERVER_PATIENCE_S)

    def here(self) -> None:
        """On a server of its own, whose store stays behind only if the run is interrupted."""
        require_unix()
        from macaw.cli.own_server import own_server
        from macaw.models.catalog import Catalog
        from macaw.settings import load_settings

        settings = load_settings()
        model = Catalog(settings.model, settings.manifests_dir).resolve(self._fields["model"]).name
        sources = sorted(map(os.path.realpath, self._plan.sources))
        folder = settings.data_dir / "runs" / _digest(sources)[:16]
        with _locked(folder):
            with own_server(model, folder) as server:
                jobs, wanted = server.client.jobs, set(self._keys.values())
                for job in list(jobs.list()):
                    if job.idempotency_key not in wanted:
                        jobs.delete(job.id)
                self._run(server.client, _LOCAL_JOBS_PER_CORE * (os.cpu_count() or 1) + 2, 10)
            shutil.rmtree(folder)

    def summary(self) -> list[str]:
        plan, left = self._plan, len(self._unsent) + len(self._jobs)
        counts = [f"{self._done_count} done", f"{len(plan.failures)} failed"]
        if plan.done_before:
            counts.append(f"{plan.done_before} skipped as done before (--overwrite redoes them)")
        if left:
            counts.append(f"{left} left (run the command again to go on)")
        causes = (one_line(f"  {path}: {cause}") for path, cause in plan.failures.items())
        return [", ".join(counts), *causes]

    def _run(self, client: Client, at_once: int, patience_s: float) -> None:
        self._started_s = served_s = time.monotonic()
        is_waiting = False
        with tqdm(total=1, bar_format=_BAR, smoothing=0, leave=False, disable=None) as bar:
            while self._unsent or self._jobs:
                try:
                    self._collect(client)
                    self._send(client, at_once)
                    served_s, is_waiting = time.monotonic(), False
                except UnavailableError as error:
                    is_hopeless = error.code == "configuration_error"
                    if is_hopeless or time.monotonic() - served_s > patience_s:
                        raise
                    if not is_waiting:
                        _say(f"macaw: waiting for the server: {error.message}")
                    is_waiting = True
                    time.sleep(1)
                bar.n = self._share_done
                bar.set_description_str(f"{self._ended_count} of {len(self._sizes)} files")
                time.sleep(_POLL_S if self._jobs else 0)

    def _send(self, client: Client, at_once: int) -> None:
        end_s = time.monotonic() + _SENDING_ROUND_S
        while self._unsent and len(self._jobs) < at_once and time.monotonic() < end_s:
            task = self._unsent[0]
            try:
                self._jobs[task] = self._job_for(client, task)
                self._unsent.popleft()
            except OSError as error:
                self._end(self._unsent.popleft(), error.strerror or str(error))
            except MacawError as error:
                if is_about_the_file(error):
                    self._end(self._unsent.popleft(), error.message)
                elif error.code in ("queue_full", "job_storage_full") and self._jobs:
                    time.sleep(_SENDING_ROUND_S)  # The jobs in hand will make room.
                else:
                    raise

    def _job_for(self, client: Client, task: Task) -> Job:
        _check_writable(task)
        key = self._keys[task]
        if earlier := next(client.jobs.list(idempotency_key=key), None):
            if not earlier.has_ended or (earlier.status == "done" and not self._plan.overwrite):
                return earlier
            if earlier.revision:
                with tqdm.external_write_mode(sys.stderr):
                    warn(_CORRECTED.format(id=earlier.id), str(task.source))
                return earlier
            client.jobs.delete(earlier.id)
        tag = one_line(str(task.source)).encode(errors="replace").decode()[-500:]
        with open_seekable(task.source) as file:
            return client.jobs.submit(file, idempotency_key=key, tag=tag, **self._fields)

    def _collect(self, client: Client) -> None:
        queued_count = 0
        for task in list(self._jobs):
            try:
                job = self._jobs[task] = client.jobs.get(self._jobs[task].id)
                if job.status == "done":
                    self._write(client, task, job)
                if job.has_ended:
                    cause = job.error.message if job.error else "its job was cancelled"
                    self._end(task, None if job.status == "done" else cause)
            except OSError as error:
                self._end(task, f"cannot write its result: {error.strerror}")
            except InvalidInputError as error:
                if error.code != "job_not_found":
                    raise
                self._end(task, "its job was deleted from the server")
            is_queued = task in self._jobs and self._jobs[task].status == "queued"
            if (queued_count := queued_count + 1 if is_queued else 0) == _QUEUED_IN_A_ROW:
                return

    def _write(self, client: Client, task: Task, job: Job) -> None:
        warnings: list[UploadWarning] = []
        bodies = {k: client.jobs.result_as(k.value, job.id, warnings.append) for k in task.targets}
        with tqdm.external_write_mode(sys.stderr):
            for message in dict.fromkeys(warning.message for warning in warnings):
                warn(message, str(task.source))
            for kind, path in task.targets.items():
                if task.replaces or not path.exists():  # Someone may have made it meanwhile.
                    write_result(path, bodies[kind], kind)

    def _end(self, task: Task, failure: str | None) -> None:
        self._jobs.pop(task, None)
        self._ended_bytes += self._sizes[task]
        if failure:
            self._plan.failures[task.source] = failure
        else:
            self._done_count += 1
        line = f"[{self._ended_count}/{len(self._sizes)}] {task.source}: {failure or 'done'}"
        if not failure and (share := self._share_done) < 1:
            left_s = (time.monotonic() - self._started_s) * (1 - share) / share
            line += f"; about {tqdm.format_interval(left_s)} left"
        _say(line)

    @property
    def _ended_count(self) -> int:
        return len(self._sizes) - len(self._unsent) - len(self._jobs)

    @property
    def _share_done(self) -> float:
        """By size, which is known without opening a file."""
        under_way = sum(self._sizes[task] * job.progress for task, job in self._jobs.items())
        return (self._ended_bytes + under_way) / self._total_bytes


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    for path in (folder.parent.parent, folder):
        path.mkdir(0o700, parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / "lock").acquire(timeout=0)
    except Timeout:
        raise InvalidInputError("another command is transcribing the same files") from None
    with lock:
        yield


def _check_writable(task: Task) -> None:
    """Before any time is spent on the file."""
    folder = next(iter(task.targets.values())).parent
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return
    raise InvalidInputError(f"cannot write its result in {folder}", param="file")


def _idempotency_key(source: Path, fields: dict[str, Any]) -> str:
    if not os.path.isfile(source):  # noqa: PTH113 (Path's raises in an unreadable folder)
        return secrets.token_hex()
    stat = source.stat()
    return _digest((str(source.resolve()), stat.st_size, stat.st_mtime_ns, sorted(fields.items())))


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _size_bytes(source: Path) -> int:
    with contextlib.suppress(OSError):
        return max(1, source.stat().st_size)
    return 1


def _say(line: str) -> None:
    tqdm.write(one_line(line), file=sys.stderr)
