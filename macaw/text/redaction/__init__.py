"""`redact`: finds what to mask in English text, and masks in doubt. Start at `redactor.py`."""
