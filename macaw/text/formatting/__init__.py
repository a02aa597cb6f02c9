"""`smart_format`: finds the values in a text, and gives each one written form.

Start at `values.py`. It tries each kind's reader at each term, and a reader that is unsure
returns nothing, so that the words stay.
"""
