"""The exported ns-3 module. Its own test suite, which needs ns-3, tests the PHY."""

import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
from typer.testing import CliRunner

import netsim
from lut.__main__ import app
from lut._export import ns3

COMPILER = shutil.which("c++")
ROOT = Path(__file__).parents[2]
SMALL_TABLE = ROOT / "tests" / "data" / "table_v1.parquet"
PHY = ns3.SOURCES / "model" / "phymodel-gateway-phy.h"


def test_the_module_has_every_file_that_its_build_names(tmp_path):
    module = tmp_path / "contrib" / "phymodel"
    words = ["export", "--format", "ns3", str(module), "--table", str(SMALL_TABLE)]
    assert CliRunner().invoke(app, words).exit_code == 0
    named = {
        cmake.parent / name
        for cmake in module.rglob("CMakeLists.txt")
        for name in re.findall(r"\w[\w/-]*\.(?:cc|hpp|h|tables)\b", cmake.read_text("utf-8"))
    }
    written = {path for path in module.rglob("*.*") if path.suffix not in (".txt", ".toml")}
    assert named == written and len(named) == 7


def test_an_edited_module_is_replaced_only_when_asked(tmp_path):
    module = tmp_path / "phymodel"
    edited, own = module / "helper" / "phymodel-helper.cc", module / "helper" / "mine.cc"
    edited.parent.mkdir(parents=True)
    edited.write_text("edited")
    own.write_text("mine")
    with pytest.raises(FileExistsError, match="phymodel-helper"):
        ns3.export(module, SMALL_TABLE, overwrite=False)
    assert set(module.rglob("*.*")) == {edited, own} and edited.read_text() == "edited"
    ns3.export(module, SMALL_TABLE, overwrite=True)
    assert "PhymodelHelper" in edited.read_text("utf-8") and own.read_text() == "mine"


def test_a_folder_under_which_ns3_would_not_know_the_module_is_refused(tmp_path):
    with pytest.raises(ValueError, match="contrib/phymodel"):
        ns3.export(tmp_path / "contrib", SMALL_TABLE, overwrite=True)
    assert list(tmp_path.iterdir()) == []


def test_the_released_header_is_the_modules():
    assert (ROOT / "examples" / "ns3" / PHY.name).read_bytes() == PHY.read_bytes()


def test_the_manual_names_every_attribute():
    attributes = re.findall(r'^ +add\("(\w+)"', PHY.read_text("utf-8"), re.M)
    page = (ROOT / "docs" / "ns3.md").read_text("utf-8")
    assert attributes and [name for name in attributes if f"`{name}`" not in page] == []


def test_the_examples_twin_is_a_scenario_with_the_same_defaults():
    path = ns3.SOURCES / "examples" / "phymodel-example.toml"
    netsim.load_scenario(path)
    devices = tomllib.loads(path.read_text("utf-8"))["devices"]
    program = path.with_suffix(".cc").read_text("utf-8")
    for key, variable in [("count", "count"), ("radius_m", "radiusM"), ("period_s", "periodS")]:
        assert f" {variable} = {devices[key]};" in program


# A stand-in for a host, with the least that the header's adapters use.
HOST = """
#include <cstdint>
#include <iostream>
#include <type_traits>
template <class T> using Ptr = T*;
using Time = double;
struct Packet {
  uint8_t first;
  uint32_t GetSize() const { return 22; }
  void CopyData(uint8_t* to, int) const { *to = first; }
};
struct Parameters {};
enum class IQPolarity { UP, DOWN };
struct LoraTag { FREQUENCY GetFrequency(); };
struct GatewayLoraPhy { virtual bool IsOnFrequency(FREQUENCY f) CONST { return f == 868; } };
struct SimpleGatewayLoraPhy : GatewayLoraPhy { MEMBERS };
ADAPTERS
struct Probe : Adapter<Listener> {
  void Hear(const Signal& s) override {
    std::cout << s.powerDbm << ' ' << +s.sf << ' ' << s.duration << ' '
              << s.frequency * kFrequencyUnitHz << ' ' << s.wanted << '\\n';
  }
  void Transmit(Time duration) override { std::cout << "sent " << duration << '\\n'; }
};
int main() { Probe phy; Packet up{0x40}, down{0x60}; CALLS }
"""
BEFORE_221 = {
    "CONST": "",
    "MEMBERS": """
        virtual void StartReceive(Ptr<Packet>, double, uint8_t, Time, FREQUENCY) {}
        virtual void Send(Ptr<Packet>, Parameters, FREQUENCY, double) {}
        static Time GetOnAirTime(Ptr<Packet>, Parameters) { return 22; }""",
    "CALLS": """
        phy.StartReceive(&up, -100, 9, 2, 868);
        phy.StartReceive(&down, -100, 9, 2, 868);
        phy.StartReceive(&up, -100, 9, 2, 867);
        phy.Send(&down, {}, 868, 14);""",
}
SINCE_221 = {
    "CONST": "const",
    "MEMBERS": """
        virtual void StartReceive(Ptr<Packet>, uint32_t, IQPolarity, uint8_t, double, Time) {}
        virtual void Send(Ptr<Packet>, uint32_t, IQPolarity, const Parameters&, double) {}
        static Time GetTimeOnAir(uint32_t size, const Parameters&) { return size; }""",
    "CALLS": """
        phy.StartReceive(&up, 868, IQPolarity::UP, 9, -100, 2);
        phy.StartReceive(&up, 868, IQPolarity::DOWN, 9, -100, 2);
        phy.StartReceive(&up, 867, IQPolarity::UP, 9, -100, 2);
        phy.Send(&down, 868, IQPolarity::DOWN, {}, 14);""",
}


def compiled(folder, host, frequency):
    namespace = PHY.read_text("utf-8").partition("namespace phymodel_host {")[2]
    adapters = namespace.partition("template <class Call>")[0]
    source = HOST
    for word, text in {**host, "FREQUENCY": frequency, "ADAPTERS": adapters}.items():
        source = source.replace(word, text)
    command = [COMPILER, "-std=c++17", "-xc++", "-", "-o", folder / "host"]
    return subprocess.run(command, input=source, text=True, capture_output=True)


@pytest.mark.skipif(not COMPILER, reason="needs a C++ compiler")
@pytest.mark.parametrize(
    ("host", "frequency", "unit_hz", "hears_any_channel"),
    [(BEFORE_221, "double", 1e6, 1), (BEFORE_221, "uint32_t", 1, 1), (SINCE_221, "uint32_t", 1, 0)],
)
def test_each_known_interface_reaches_the_radio(
    tmp_path, host, frequency, unit_hz, hears_any_channel
):
    assert compiled(tmp_path, host, frequency).stderr == ""
    assert subprocess.check_output([tmp_path / "host"], text=True).splitlines() == [
        f"-100 9 2 {868 * unit_hz:g} 1",
        f"-100 9 2 {868 * unit_hz:g} 0",
        f"-100 9 2 {867 * unit_hz:g} {hears_any_channel}",
        "sent 22",
    ]


@pytest.mark.skipif(not COMPILER, reason="needs a C++ compiler")
@pytest.mark.parametrize("change", [("uint8_t, double", "double, uint8_t"), ("Send", "Transmit2")])
def test_an_unknown_interface_gets_one_error(tmp_path, change):
    host = {**SINCE_221, "MEMBERS": SINCE_221["MEMBERS"].replace(*change), "CALLS": ""}
    (error,) = re.findall("error.*", compiled(tmp_path, host, "uint32_t").stderr)
    assert "phymodel does not know this version of lorawan" in error
