from macaw.audio.files.isolated import DecoderLauncher as DecoderLauncher
from macaw.audio.files.isolated import IsolatedFile as IsolatedFile
