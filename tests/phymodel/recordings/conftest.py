"""`phymodel receive`, run in this process."""

import csv
import io
import sys
from typing import NamedTuple

import pytest

from phymodel.__main__ import main

from .files import (
    HELLO,
)


class Run(NamedTuple):
    status: int
    table: str
    told: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.table)))

    def has_hello_at(self, *delays_s):
        assert self.status == 0, self.told
        assert [row["payload_hex"] for row in self.rows] == [f"0x{b'hello'.hex()}"] * len(delays_s)
        starts_s = [float(row["start_s"]) - HELLO.start_s for row in self.rows]
        assert starts_s == pytest.approx(delays_s, abs=2e-6)
        return True


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["phymodel", "receive", "--sf=7", *line.split(), *more])
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr())

    return run
