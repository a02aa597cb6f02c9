import pytest

from tests.support.server import running_server, scripted_server


@pytest.fixture(scope="session")
def strict_server(tmp_path_factory):
    """With keys, a listed origin, small limits, and all that can be logged."""
    with running_server(
        workers=1,
        api_keys="first-key, second/key=",
        allowed_origins="https://app.test",
        max_upload_bytes="1MiB",
        max_audio_duration_s=60,
        max_channels=2,
        max_sample_rate=48_000,
        max_message_bytes="64KiB",
        max_text_chars=100,
        max_queued_uploads=2,
        client_stall_s=1,
        temp_dir=(temp_dir := tmp_path_factory.mktemp("uploads")),
        log_level="debug",
        log_format="json",
    ) as server:
        yield server
        assert "Traceback" not in server.log
        assert not list(temp_dir.iterdir())


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    """With the scripted engine, and the key `key`."""
    with scripted_server(tmp_path_factory.mktemp("keyed"), api_keys="key") as server:
        yield server
        assert "Traceback" not in server.log
