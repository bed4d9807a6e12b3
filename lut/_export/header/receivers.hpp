// The receivers, as records: a port of phymodel/_gateway/receivers.py.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <fstream>
#include <iomanip>
#include <mutex>
#include <optional>
#include <set>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "checks.hpp"
#include "chip_file.hpp"
#include "types.hpp"

namespace phymodel {
namespace detail {

// The dB that a real receiver adds to SNRs and SIRs, after which it acts as the paper's does.
struct Offsets {
  using BySf = std::array<double, sf_count>;
  std::array<BySf, bandwidths_khz.size()> snr_db;  // by the frame's bandwidth and SF
  std::array<BySf, sf_count> sir_db;               // by its SF and the interferer's

  double snr_offset_db(int sf, double bandwidth_hz) const {
    const double khz = std::floor(bandwidth_hz / 1e3);
    std::size_t width = 0;
    while (width + 1 < bandwidths_khz.size() && khz > bandwidths_khz[width]) ++width;
    return snr_db[width][sf_place(sf)];
  }
};

}  // namespace detail

// A kind of receiver: a chip, or one of the paper's two. `Tables::receiver` and `load_chip` give
// one, and docs/gateways.md lists the chips. Its texts stay valid until the program ends.
struct ReceiverRecord {
  std::string_view name = {};
  Receiver detector = Receiver::noncoherent;  // how it detects symbols
  bool is_chip = false;  // A chip always decodes, and its synchronisation is single.
  int lowest_sf = detail::min_sf, highest_sf = detail::max_sf;  // the SFs that it receives
  // These three are its pools of demodulators, as in RadioSettings.
  int demodulators = 8;
  int extra_demodulators = 0;
  std::optional<int> wide_demodulators = {};
  std::string_view caveat = {};  // sentences on which of a chip's figures were not measured on it
  detail::Offsets offsets = {};

  bool has_sf(int sf) const { return sf >= lowest_sf && sf <= highest_sf; }

  // The dB that a radio adds to its `detection_margin_db`. Without them, a very sensitive chip
  // would count frames that it can decode as out of range.
  double extra_margin_db() const {
    constexpr double room_db = 1.5;  // The usual margin has room for this much more sensitivity.
    double largest_db = room_db;
    for (const auto& by_sf : offsets.snr_db) {
      largest_db = std::max(largest_db, *std::max_element(by_sf.begin(), by_sf.end()));
    }
    return largest_db - room_db;
  }
};

namespace detail {

// Keep one lasting copy of a text. So a record owns no memory, and settings can be constexpr.
inline std::string_view kept(const std::string& text) {
  static std::mutex mutex;
  static auto& texts = *new std::set<std::string>;  // It outlives a program's static radios.
  const std::lock_guard<std::mutex> lock(mutex);
  return *texts.insert(text).first;
}

inline std::string sf_range(int lowest, int highest) {
  return "SF" + std::to_string(lowest) + " to SF" + std::to_string(highest);
}

// The sentence which says that the receiver lacks this SF, and which of the others have it.
inline std::string lacks(const ReceiverRecord& receiver, int sf,
                         const std::vector<ReceiverRecord>& others) {
  std::vector<std::string> names;
  for (const ReceiverRecord& other : others) {
    if (other.has_sf(sf)) names.emplace_back(other.name);
  }
  return std::string(receiver.name) + " receives " +
         sf_range(receiver.lowest_sf, receiver.highest_sf) + ", and not SF" + std::to_string(sf) +
         "; " + listed(names, " and ") + " do";
}

// The sentences that say which of a chip's figures are borrowed or derived.
inline std::string caveat_of(const std::string& name, const std::vector<Figure>& figures) {
  const auto has = [&](const char* quantity, const char* basis) {
    return std::any_of(figures.begin(), figures.end(), [&](const Figure& one) {
      return one.quantity == quantity && one.basis == basis;
    });
  };
  const std::pair<const char*, std::string> words[] = {{"lock", "lock"},
                                                       {sir_quantity, "SIR thresholds"},
                                                       {sensitivity_quantity, "sensitivities"},
                                                       {"demodulators", "demodulators"}};
  std::vector<std::string> borrowed, derived;
  for (const auto& [quantity, word] : words) {
    if (!has(quantity, "borrowed")) continue;
    borrowed.push_back((has(quantity, "measured") ? "some of its " : "its ") + word);
  }
  for (const Figure& one : figures) {
    if (one.bandwidth_khz == bandwidths_khz[0] && one.basis == "derived") {
      derived.push_back("SF" + std::to_string(one.sf));
    }
  }
  std::string caveat;
  if (!borrowed.empty()) {
    caveat = name + " has borrowed " + listed(borrowed, " and ") + " from another chip.";
  }
  if (!derived.empty()) {
    if (!caveat.empty()) caveat += " ";
    caveat += "The sensitivity of " + name + " at " + listed(derived, " and ") +
              " is derived, not measured.";
  }
  return caveat;
}

// The chip of this name, from the bytes of its file. Errors name the file as `source`.
inline ReceiverRecord chip_of(const std::string& name, const std::string& source,
                              const std::string& bytes) {
  const std::vector<Figure> figures = read_figures(source, bytes);
  const auto fail = [&](const std::string& why) {
    throw std::runtime_error(source + " " + why + ": make the file with `lut chip " + source + "`");
  };
  const auto needed = [&](const Figure& wanted) {
    if (!find_figure(figures, wanted)) fail("lacks " + wanted.label());
    return *find_figure(figures, wanted);
  };
  const auto offset_db = [&](const Figure& wanted) {
    constexpr double rounding_db = 0.011;
    const Figure one = needed(wanted);
    if (!one.offset_db) fail("has no offset_db for " + one.label());
    const double fitted_to = one.ideal.value_or(0) - *one.offset_db;
    if (one.value && one.ideal && std::abs(fitted_to - *one.value) > rounding_db) {
      std::ostringstream why;
      why << "gives " << *one.value << " for " << one.label()
          << ", but its offset_db was fitted to " << std::fixed << std::setprecision(2)
          << fitted_to;
      fail(why.str());
    }
    return *one.offset_db;
  };
  const auto pool = [&](const char* quantity) {
    const Figure* one = find_figure(figures, {quantity});
    return one ? std::optional<int>(static_cast<int>(*one->value)) : std::nullopt;
  };

  ReceiverRecord chip;
  needed({"format_version"});
  chip.lowest_sf = static_cast<int>(*needed({"lowest_sf"}).value);
  chip.highest_sf = static_cast<int>(*needed({"highest_sf"}).value);
  if (chip.lowest_sf > chip.highest_sf) {
    throw std::runtime_error(source + ": lowest_sf must not exceed highest_sf");
  }
  for (int sf = chip.lowest_sf; sf <= chip.highest_sf; ++sf) {
    double snr_db = 0;  // A bandwidth with no rows keeps the narrower one's offsets.
    for (std::size_t width = 0; width < bandwidths_khz.size(); ++width) {
      const int khz = bandwidths_khz[width];
      const auto is_at_it = [&](const Figure& one) { return one.bandwidth_khz == khz; };
      if (width == 0 || std::any_of(figures.begin(), figures.end(), is_at_it)) {
        snr_db = offset_db({sensitivity_quantity, sf, 0, khz});
      }
      chip.offsets.snr_db[width][sf_place(sf)] = snr_db;
    }
    for (int other = min_sf; other <= max_sf; ++other) {
      chip.offsets.sir_db[sf_place(sf)][sf_place(other)] = offset_db({sir_quantity, sf, other});
    }
  }
  chip.name = kept(name);
  chip.is_chip = true;
  chip.demodulators = pool("demodulators").value_or(chip.demodulators);
  chip.extra_demodulators = pool("extra_demodulators").value_or(chip.extra_demodulators);
  chip.wide_demodulators = pool("wide_demodulators");
  chip.caveat = kept(caveat_of(name, figures));
  return chip;
}

}  // namespace detail

// Load a chip of your own, from the CSV file that `lut chip` made. The chip is named after the
// file. Give the record to `RadioSettings::of`. A bad file throws std::runtime_error, which names
// the fault. docs/gateways.md, "Your own chip", shows how to make the file.
inline ReceiverRecord load_chip(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error(path + " cannot be opened");
  std::string bytes(detail::max_chip_bytes + 1, '\0');
  file.read(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  bytes.resize(static_cast<std::size_t>(file.gcount()));
  const std::string file_name = path.substr(path.find_last_of("/\\") + 1);
  return detail::chip_of(file_name.substr(0, file_name.rfind('.')), path, bytes);
}

}  // namespace phymodel
