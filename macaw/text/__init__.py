"""Words and transcripts, and what is done to them. Nothing here knows audio."""
