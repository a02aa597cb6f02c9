"""Makes the sample of today's schema, with real requests: `python -m tests.jobs.stores.make`.

Run it once for each new migration, and never again for that one: users have such stores.
"""

import json
import subprocess
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path
from sqlite3 import connect

from tests.support.clips import CLIPS, PROJECT
from tests.support.jobs import Host, JobApi, postgres_program, running_postgres, saying
from tests.support.server import scripted_server
from tests.support.uploads import eventually

SAID = "The café costs forty two dollars. My card is 4111 1111 1111 1111."
SECRETS_SESSION = {"audio": {"input": {"transcription": {"language": "en", "redact": ["pci"]}}}}


def fill(folder, **place):
    audio, data = CLIPS["yes"].path.read_bytes(), folder / "data"
    with (
        Host() as host,
        scripted_server(
            folder, api_keys="ann,bob", data_dir=data, outbound_hosts=host.address, **place
        ) as server,
        JobApi(server.url, "bob") as api,
    ):
        host.answers["/"] = [(503, {}, b"")]
        fields = {"prompt": saying(SAID), "smart_format": "true", "redact": "pci"}
        done = api.submit(audio, tag="done", keep_audio="true", **fields)
        api.post(f"/v1/listen?callback={host.url}&tag=deepgram&utterances=true", content=audio)
        upload_url = api.post("/v2/upload", content=audio).json()["upload_url"]
        api.post("/v2/transcript", json={"audio_url": upload_url, "prompt": saying("Hello.")})
        eventually(lambda: len(api.listed(status="done")) == 3)
        path = f"/v1/jobs/{done}/transcript"
        corrections = api.get(path).json()
        corrections["segments"][0]["text"] += " Thanks."
        api.put(path, json=corrections, headers={"if-match": '"0"'}).raise_for_status()
        api.submit(audio, tag="queued", prompt="sleep 60", **{"hot_words[]": ["Macaw"]})
        minting = {"expires_after": {"seconds": 7200}, "session": SECRETS_SESSION}
        secret = api.post("/v1/realtime/client_secrets?room=lobby", json=minting).json()
        (data / "secret.json").write_text(json.dumps(secret))
        (data / "result.json").write_text(json.dumps(api.result(done).json()))
    return data


def pack(data, name):
    def anonymous(entry):
        return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)

    with tarfile.open(Path(__file__).with_name(name), "x:gz") as archive:
        for path in data.iterdir():
            if not path.name.startswith(("macaw.db-", "macaw.db.")):
                archive.add(path, path.name, filter=anonymous)


if __name__ == "__main__":
    revision = max((PROJECT / "macaw/jobs/migrations/versions").glob("*.py")).name[:4]
    with tempfile.TemporaryDirectory() as folder:
        data = fill(Path(folder))
        with closing(connect(data / "macaw.db")) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        pack(data, f"{revision}-sqlite.tar.gz")
    with tempfile.TemporaryDirectory() as folder, running_postgres() as new_database:
        data = fill(Path(folder), database_url=(url := new_database()))
        dump = [postgres_program("pg_dump"), "--no-owner", "-f", data / "dump.sql", url]
        subprocess.run(dump, check=True)
        pack(data, f"{revision}-postgresql.tar.gz")
