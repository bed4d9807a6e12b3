"""Results as files, and the `Results` that users save and load.

`results` has the public classes, and `fits` saves a fitted network. Both write through `folder`,
which never replaces a user's file or one of the `source_files`. `parquet`, `spreadsheets` and
`trace` are the formats, which docs/formats.md describes.
"""
