"""Why an engine could not prepare a model, as one line with the remedy."""

import errno
import os
import shutil
import traceback
from pathlib import Path
from urllib.error import URLError

from macaw.models.engines import cause_of
from macaw.models.manifest import Manifest

_STORAGE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES)
_FULL_DISK_BYTES = 1 << 20
_LOG_IN = "set HF_TOKEN to a token that may read it"
# By the names of the hub client's errors, which engines pass on inside their own. First fit wins.
_HUB_REMEDIES = {
    "GatedRepoError": f"it is gated; accept its terms on its page at the hub, and {_LOG_IN}",
    "RepositoryNotFoundError": f"it does not exist or is private; check the name, or {_LOG_IN}",
    "DisabledRepoError": "the hub has disabled it; choose another source",
    "HFValidationError": "that is no hub name; write OWNER/NAME, or a folder as ./FOLDER",
    "OfflineModeIsEnabled": "HF_HUB_OFFLINE is set; unset it, or copy a prepared cache folder here",
}
_STATUS_REMEDIES = {
    401: f"the hub refused the token; {_LOG_IN}",
    403: f"the hub or a proxy denied access; {_LOG_IN}",
    429: "the hub limits how often it is asked; wait, or set HF_TOKEN for a higher limit",
}


def cache_fault(error: BaseException, folder: Path) -> OSError | None:
    """The failure to write to `folder` that lies behind this error, if one does."""
    if _is_download(error):
        return None
    # NumPy reports a full disk only as fewer bytes written.
    is_full = shutil.disk_usage(folder).free < _FULL_DISK_BYTES
    number = _storage_errno(error) or (errno.ENOSPC if is_full else None)
    return OSError(number, os.strerror(number)) if number else None


def explain(manifest: Manifest, error: BaseException) -> str:
    source = Path(manifest.source)
    for file in (source, *sorted(source.glob("[!.]*"))) if source.is_absolute() else ():
        if not os.access(file, os.R_OK):  # Libraries report this as a missing or a broken file.
            return f"cannot prepare model {manifest.name}: {file} cannot be read by this user"
    is_download = _is_download(error)
    if is_download and (remedy := _download_remedy(error)):
        return f"cannot fetch {manifest.source} for model {manifest.name}: {remedy}"
    is_network = any(
        isinstance(e, ConnectionError | TimeoutError | URLError) for e in _chain(error)
    )
    # A plain ValueError is the engine's own explanation.
    if not (is_download or is_network) or type(error) is ValueError:
        return f"cannot prepare model {manifest.name}: {cause_of(error)}"
    return (
        f"cannot fetch {manifest.source} for model {manifest.name}: check the network, or run"
        f" `macaw pull {manifest.name}` elsewhere and copy the cache folder here"
        f" ({cause_of(error)})"
    )


def _download_remedy(error: BaseException) -> str | None:
    if number := _storage_errno(error):
        return (
            f"cannot write to the hub's download cache: {os.strerror(number)}; make room, or set"
            " HF_HOME to a writable folder on another disk"
        )
    names = {type(each).__name__ for each in _chain(error)}
    statuses = {getattr(getattr(e, "response", None), "status_code", None) for e in _chain(error)}
    remedies = [remedy for name, remedy in _HUB_REMEDIES.items() if name in names]
    remedies += [remedy for status, remedy in _STATUS_REMEDIES.items() if status in statuses]
    return remedies[0] if remedies else None


def _storage_errno(error: BaseException) -> int | None:
    """Libraries written in Rust give the number only in their text."""
    for each in _chain(error):
        for number in _STORAGE_ERRORS:
            if getattr(each, "errno", None) == number or f"(os error {number})" in str(each):
                return number
    return None


def _is_download(error: BaseException) -> bool:
    return any(
        frame.f_globals.get("__name__", "").startswith("huggingface_hub.")
        for each in _chain(error)
        for frame, _ in traceback.walk_tb(each.__traceback__)
    )


def _chain(error: BaseException | None) -> list[BaseException]:
    chain = []
    while error is not None and error not in chain:
        chain.append(error)
        error = error.__cause__ or error.__context__
    return chain
