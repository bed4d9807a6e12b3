"""Export an OMNeT++ project with receivers for FLoRa, which a user's own project references."""

from pathlib import Path

from lut._export.cpp import packaged_files, write_with_library

PROJECT = Path(__file__).with_name("project")
_NED = "src/PhymodelReceiver.ned"


def export(folder: Path, table: Path | None, overwrite: bool) -> list[Path]:
    """Write the project and return its files. The tables go beside the NED file, to be found."""
    files = packaged_files(PROJECT)
    # The source names no package, as examples/flora also offers it for copying into a project.
    files[_NED] = files[_NED].replace(b"\nimport ", b"\npackage phymodel;\n\nimport ", 1)
    return write_with_library(
        folder,
        files,
        table,
        overwrite,
        header_name="src/phymodel.hpp",
        tables_name="src/phymodel.tables",
    )
