"""The live session core. It does no I/O: see `macaw.session.core`."""
