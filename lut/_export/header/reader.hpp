// The table file: the reader of what lut/_export/cpp.py writes.

#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <stdexcept>
#include <string>
#include <vector>

#include "layout.hpp"

namespace phymodel::detail {

inline constexpr std::uint32_t format_version = 2, max_values = 100000000;

class Reader {
 public:
  explicit Reader(const std::string& path) : path_(path) {
    std::ifstream file(path, std::ios::binary);
    if (!file) fail("cannot be opened");
    fill(file, 20);
    if (bytes_.compare(0, 8, "PHYMODEL") != 0) {
      fail("is not a table from `lut export --format cpp`");
    }
    at_ = 8;
    version_ = number(4);
    const std::uint64_t size = number(4), checksum = number(4);
    if (version_ > format_version) {
      fail("has the newer format version " + std::to_string(version_) +
           ": use the phymodel.hpp that was exported with it");
    }
    if (version_ == 0 || size > 6ull * max_values) fail("is damaged: its header is impossible");
    fill(file, size + 1);
    if (bytes_.size() < size) fail("is truncated");
    if (bytes_.size() > size || crc32() != checksum) fail("is damaged: its checksum is wrong");
  }

  Table table() {
    Table table;
    for (int i = 0; i < 32; ++i) table.identity += static_cast<char>(number(1));
    table.index.resize(count(4));
    table.reals.resize(count(8));
    const std::size_t values = count(1), grids = count(12);
    table.values.reserve(values);
    for (auto& entry : table.index) entry = as<std::int32_t, std::uint32_t>(number(4));
    for (auto& entry : table.reals) entry = real();
    if (version_ > 1) {
      table.slots = slots;
      for (auto& fit : table.fit) fit = {real(), real(), real(), real(), real(), real()};
      for (Offsets* offsets : {&table.chip, &table.parallel[0], &table.parallel[1]}) {
        for (double& offset : offsets->snr_db) offset = real();
        for (auto& row : offsets->sir_db) {
          for (double& offset : row) offset = real();
        }
      }
    }
    for (std::size_t i = 0; i < grids; ++i) read_grid(table.values);
    if (at_ != bytes_.size() || table.values.size() != values ||
        table.index.size() < static_cast<std::size_t>(2 * sf_count * table.slots * header)) {
      fail("is damaged: its sizes disagree");
    }
    return table;
  }

 private:
  [[noreturn]] void fail(const std::string& why) const {
    throw std::runtime_error(path_ + " " + why);
  }

  void fill(std::ifstream& file, std::uint64_t size) {
    bytes_.resize(static_cast<std::size_t>(size));
    file.read(bytes_.data(), static_cast<std::streamsize>(size));
    bytes_.resize(static_cast<std::size_t>(file.gcount()));
    at_ = 0;
  }

  std::uint32_t crc32() const {
    std::array<std::uint32_t, 256> steps{};
    for (std::uint32_t i = 0; i < 256; ++i) {
      steps[i] = i;
      for (int bit = 0; bit < 8; ++bit) steps[i] = (steps[i] >> 1) ^ (steps[i] & 1) * 0xEDB88320u;
    }
    std::uint32_t crc = ~0u;
    for (char byte : bytes_) {
      crc = (crc >> 8) ^ steps[(crc ^ static_cast<unsigned char>(byte)) & 255];
    }
    return ~crc;
  }

  std::uint64_t number(std::size_t size) {  // little-endian
    if (bytes_.size() - at_ < size) fail("is truncated");
    std::uint64_t value = 0;
    for (std::size_t i = 0; i < size; ++i) {
      value |= std::uint64_t{static_cast<unsigned char>(bytes_[at_++])} << (8 * i);
    }
    return value;
  }

  std::size_t count(std::size_t least_bytes_each) {
    const std::uint64_t value = number(4);
    if (value * least_bytes_each > bytes_.size()) fail("is damaged: its sizes disagree");
    return static_cast<std::size_t>(value);
  }

  template <class To, class Bits>
  static To as(std::uint64_t value) {
    const Bits bits = static_cast<Bits>(value);
    To result;
    std::memcpy(&result, &bits, sizeof result);
    return result;
  }

  double real() { return as<double, std::uint64_t>(number(8)); }

  void read_grid(std::vector<float>& values) {
    const std::size_t size = count(1), row = count(1), shift = number(4) & 31;
    if (row == 0) fail("is damaged: its sizes disagree");
    std::vector<std::uint64_t> steps(row);
    std::uint64_t bits = 0;
    for (std::size_t i = 0; i < size; ++i) {
      std::uint64_t code = 0, byte = 128;
      for (int place = 0; byte > 127 && place < 64; place += 7) {
        byte = number(1);
        code |= (byte & 127) << place;
      }
      bits += steps[i % row] += (code >> 1) ^ (0 - (code & 1));
      const double hazard = as<float, std::uint32_t>(bits << shift);
      values.push_back(static_cast<float>(std::log(hazard)));
    }
  }

  std::string path_, bytes_;
  std::size_t at_ = 0;
  std::uint64_t version_ = 0;
};

}  // namespace phymodel::detail
