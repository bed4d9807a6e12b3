"""Export a contrib module for ns-3: the sources in module/, with the header and the tables."""

from pathlib import Path

from lut._export.cpp import packaged_files, write_with_library

SOURCES = Path(__file__).with_name("module")
MODULE_NAME = "phymodel"


def export(folder: Path, table: Path | None, overwrite: bool) -> list[Path]:
    """Write the module and return its files."""
    if MODULE_NAME not in (folder.name, folder.resolve().name):
        raise ValueError(
            f"ns-3 knows a module by its folder's name, so export to one named {MODULE_NAME}, "
            f"such as contrib/{MODULE_NAME}; got {folder}"
        )
    files = packaged_files(SOURCES)
    return write_with_library(folder, files, table, overwrite, header_name="model/phymodel.hpp")
