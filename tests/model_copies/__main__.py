"""python -m tests.model_copies [NAME...] writes the named test copies, or all that are missing."""

import importlib
import pkgutil
import sys

from tests import model_copies

NAMES = sorted(
    {module.name for module in pkgutil.iter_modules(model_copies.__path__)}
    - {"__main__", "sources"}
)


def main(names):
    if unknown := [name for name in names if name not in NAMES]:
        sys.exit(f"no test copy {unknown[0]!r}; the names are: {', '.join(NAMES)}")
    for name in names or NAMES:
        model = importlib.import_module(f"{model_copies.__name__}.{name}")
        if model.TARGET.exists():
            continue
        model.TARGET.parent.mkdir(parents=True, exist_ok=True)
        # Renamed when whole, so that an interrupted run leaves nothing that looks done.
        partial = model.TARGET.with_name(f".partial-{model.TARGET.name}")
        model.write(partial)
        partial.replace(model.TARGET)
        print(f"wrote {model.TARGET}")


if __name__ == "__main__":
    main(sys.argv[1:])
