"""The formats of a list, each of which is read into a `Sheet`.

The readers share these arguments:

- `is_header` tells whether some headings have a position among them.
- `name` is the sheet, layer or list that the user chose, if any.
- `kind` is "gateways" or "devices". Of several lists, one that is named so goes first.
- `sheet_key` is the scenario's key that chooses one, to be named in errors and notes.
"""
