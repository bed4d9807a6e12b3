"""The C++ sources as headers, and the exported folder as a library."""

import shutil
import subprocess

import pytest

from lut._export import cpp

COMPILER = shutil.which("c++")
HEADERS = sorted(cpp.HEADERS.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not COMPILER, reason="needs a C++ compiler")
@pytest.mark.parametrize("header", HEADERS, ids=lambda path: path.name)
def test_each_header_compiles_alone(header):
    flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    twice = f'#include "{header}"\n' * 2
    subprocess.run([COMPILER, *flags, "-xc++", "-"], input=twice, text=True, check=True)


def test_the_joined_header_holds_every_header_once_in_lines_of_100():
    joined = cpp._joined_header()
    for header in HEADERS:
        assert joined.count(header.read_text("utf-8").splitlines()[0]) == 1
    assert '#include "' not in joined
    assert [line for line in joined.splitlines() if len(line) > 100] == []
