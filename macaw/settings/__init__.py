"""The server's settings: a flag wins over `MACAW_*` in the environment, which wins over `.env`.

Start at `Settings` in `fields.py`.
"""

from macaw.settings.fields import CAM_PLUS_PLUS, Settings, load_settings
from macaw.settings.sources import ENV_FILE, PREFIX

__all__ = ["CAM_PLUS_PLUS", "ENV_FILE", "PREFIX", "Settings", "load_settings"]
