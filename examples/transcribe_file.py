"""Print a file's transcript with times: python transcribe_file.py FILE [URL]"""

import sys

from macaw.client import Client

for segment in Client(*sys.argv[2:]).transcribe(sys.argv[1]).segments:
    print(f"{segment.start:7.2f}  {segment.text.strip()}")
