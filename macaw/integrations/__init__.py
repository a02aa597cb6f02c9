"""Plugins for other frameworks, built on `macaw.client`.

Each is one module, and needs the extra of its name.
"""
