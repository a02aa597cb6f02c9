"""Which models there are: manifests, their catalog, and the cache of prepared models.

Nothing here loads one. Start at `manifest.py`.
"""
