// The reader of the table file, which lut/_export/cpp.py writes and docs/formats.md describes.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <map>
#include <stdexcept>
#include <string>
#include <vector>

#include "checks.hpp"
#include "layout.hpp"
#include "receivers.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr std::uint32_t format_version = 3, max_values = 100000000;

// It checks the whole file as it opens it, and throws std::runtime_error for a bad one.
class Reader {
 public:
  explicit Reader(const std::string& path) : path_(path) {
    std::ifstream file(path, std::ios::binary);
    if (!file) fail("cannot be opened");
    constexpr std::uint64_t header_bytes = 20;  // the magic word, and three numbers
    fill(file, header_bytes);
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
    fill(file, size + 1);  // One more byte shows a file that is too long.
    if (bytes_.size() < size) fail("is truncated");
    if (bytes_.size() > size || crc32() != checksum) fail("is damaged: its checksum is wrong");
  }

  PackedTable table() {
    PackedTable table;
    table.version = static_cast<int>(version_);
    for (int i = 0; i < 32; ++i) table.identity += static_cast<char>(number(1));
    table.integers.resize(count(4));
    table.reals.resize(count(8));
    const std::size_t values = count(1), grids = count(12);
    table.values.reserve(values);
    for (auto& entry : table.integers) entry = as<std::int32_t, std::uint32_t>(number(4));
    for (auto& entry : table.reals) entry = real();
    const int file_slots = version_ > 2 ? read_entries(table) : read_fixed_constants(table);
    table.receivers.push_back({"noncoherent", Receiver::noncoherent});
    table.receivers.push_back({"coherent", Receiver::coherent});
    place_descriptors(table, file_slots);
    for (std::size_t i = 0; i < grids; ++i) read_grid(table.values);
    if (at_ != bytes_.size() || table.values.size() != values) {
      fail("is damaged: its sizes disagree");
    }
    return table;
  }

 private:
  [[noreturn]] void fail(const std::string& why) const {
    throw std::runtime_error(path_ + " " + why);
  }

  // Read what precedes the grids in versions 1 and 2, which hold SF7 to SF12 and sx1301 alone.
  // Return the number of slots that the file has for each receiver and SF.
  int read_fixed_constants(PackedTable& table) {
    ReceiverRecord chip{"sx1301", Receiver::noncoherent, true, table.lowest_sf, table.highest_sf};
    if (version_ == 2) {
      for (auto& fit : table.fit) fit = calibration();
      for (Offsets* offsets : {&chip.offsets, &table.parallel[0], &table.parallel[1]}) {
        *offsets = read_offsets(table, 1);
      }
    }
    table.receivers.push_back(chip);
    constexpr int version_1_slots = 13, version_2_slots = 21;
    return version_ == 1 ? version_1_slots : version_2_slots;
  }

  // Do the same for later versions, which hold named entries. Unknown names are passed over.
  int read_entries(PackedTable& table) {
    std::map<std::string, std::size_t> places;
    for (std::size_t left = count(8); left > 0; --left) {
      const std::string name = text(), content = text(), prefix = "chip/";
      places[name] = at_ - content.size();
      if (name.compare(0, prefix.size(), prefix) == 0) {
        const std::string chip = name.substr(prefix.size());
        table.receivers.push_back(chip_of(chip, "the chip " + chip + " in " + path_, content));
      }
    }
    const std::size_t end = at_;
    const auto go_to = [&](const std::string& name) {
      if (!places.count(name)) fail("lacks " + name + ": " + export_again);
      at_ = places[name];
    };
    go_to("layout");
    const std::uint64_t lowest = number(4), highest = number(4);
    const int file_slots = static_cast<int>(count(descriptor_size));
    if (lowest < min_sf || lowest > highest || highest > max_sf) {
      fail("holds other SFs: use the phymodel.hpp that was exported with it");
    }
    table.lowest_sf = static_cast<int>(lowest);
    table.highest_sf = static_cast<int>(highest);
    for (const bool coherent : {false, true}) {
      const std::string detector = coherent ? "coherent" : "noncoherent";
      go_to("collision/" + detector);
      table.fit[coherent] = calibration();
      go_to("parallel/" + detector);
      table.parallel[coherent] = read_offsets(table, bandwidths_khz.size());
    }
    at_ = end;
    return file_slots;
  }

  Calibration calibration() { return {real(), real(), real(), real(), real(), real()}; }

  // The file has SNR offsets for the first `widths` bandwidths. Wider ones repeat the last.
  Offsets read_offsets(const PackedTable& table, std::size_t widths) {
    const auto by_sf = [&] {
      Offsets::BySf row{};
      for (int sf = table.lowest_sf; sf <= table.highest_sf; ++sf) row[sf_place(sf)] = real();
      return row;
    };
    Offsets offsets{};
    for (std::size_t i = 0; i < offsets.snr_db.size(); ++i) {
      offsets.snr_db[i] = i < widths ? by_sf() : offsets.snr_db[i - 1];
    }
    for (int sf = table.lowest_sf; sf <= table.highest_sf; ++sf) {
      offsets.sir_db[sf_place(sf)] = by_sf();
    }
    return offsets;
  }

  // A file's slots count from its own lowest SF. Those that it lacks are marked as absent.
  void place_descriptors(PackedTable& table, int file_slots) const {
    const int sfs = table.highest_sf - table.lowest_sf + 1, skipped = table.lowest_sf - min_sf;
    if (table.integers.size() / descriptor_size / 2 < static_cast<std::size_t>(sfs * file_slots)) {
      fail("is damaged: its sizes disagree");
    }
    const auto slot_of = [&](int file_slot) {
      if (file_slot < sfs) return skipped + file_slot;
      if (file_slot < 2 * sfs) return first_upchirp_slot + skipped + file_slot - sfs;
      return noise_slot + file_slot - 2 * sfs;
    };
    table.descriptors.assign(2 * sf_count * slots * descriptor_size, -1);
    const std::int32_t* from = table.integers.data();
    for (const bool coherent : {false, true}) {
      for (int sf = table.lowest_sf; sf <= table.highest_sf; ++sf) {
        for (int i = 0; i < file_slots; ++i, from += descriptor_size) {
          if (slot_of(i) >= slots) continue;  // A later release has added it.
          const int place = descriptor_place(coherent, sf, slot_of(i));
          std::copy_n(from, descriptor_size, table.descriptors.data() + place);
        }
      }
    }
  }

  // Replace the bytes by the file's next ones, of which there may be fewer than `size`.
  void fill(std::ifstream& file, std::uint64_t size) {
    bytes_.resize(static_cast<std::size_t>(size));
    file.read(bytes_.data(), static_cast<std::streamsize>(size));
    bytes_.resize(static_cast<std::size_t>(file.gcount()));
    at_ = 0;
  }

  // Compute the CRC-32 of the bytes, as zlib does.
  std::uint32_t crc32() const {
    std::array<std::uint32_t, 256> steps{};
    for (std::uint32_t i = 0; i < 256; ++i) {
      steps[i] = i;
      for (int bit = 0; bit < 8; ++bit) {
        steps[i] = (steps[i] >> 1) ^ ((steps[i] & 1) ? 0xEDB88320u : 0u);
      }
    }
    std::uint32_t crc = ~0u;
    for (char byte : bytes_) {
      crc = (crc >> 8) ^ steps[(crc ^ static_cast<unsigned char>(byte)) & 255];
    }
    return ~crc;
  }

  // Read a little-endian number of so many bytes.
  std::uint64_t number(std::size_t size) {
    if (bytes_.size() - at_ < size) fail("is truncated");
    std::uint64_t value = 0;
    for (std::size_t i = 0; i < size; ++i) {
      value |= std::uint64_t{static_cast<unsigned char>(bytes_[at_++])} << (8 * i);
    }
    return value;
  }

  // Read a count of items, and refuse one that the file is too short to hold.
  std::size_t count(std::size_t least_bytes_each) {
    const std::uint64_t value = number(4);
    if (value * least_bytes_each > bytes_.size()) fail("is damaged: its sizes disagree");
    return static_cast<std::size_t>(value);
  }

  // Reinterpret a number's bits as another type.
  template <class To, class Bits>
  static To as(std::uint64_t value) {
    const Bits bits = static_cast<Bits>(value);
    To result;
    std::memcpy(&result, &bits, sizeof result);
    return result;
  }

  double real() { return as<double, std::uint64_t>(number(8)); }

  std::string text() {
    const std::size_t size = count(1);
    if (bytes_.size() - at_ < size) fail("is truncated");
    at_ += size;
    return bytes_.substr(at_ - size, size);
  }

  // Append the logarithms of a grid's hazards. The file holds each hazard's float32 bits as the
  // step from the last hazard's, less the step one row before, as a zigzag LEB128 number.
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
      const std::uint64_t residual = (code >> 1) ^ (0 - (code & 1));  // This undoes the zigzag.
      steps[i % row] += residual;
      bits += steps[i % row];
      const double hazard = as<float, std::uint32_t>(bits << shift);
      values.push_back(static_cast<float>(std::log(hazard)));
    }
  }

  std::string path_, bytes_;
  std::size_t at_ = 0;
  std::uint64_t version_ = 0;
};

}  // namespace phymodel::detail
