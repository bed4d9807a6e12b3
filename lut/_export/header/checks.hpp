// The checks on arguments. Each throws std::invalid_argument, with the argument's name and range.

#pragma once

#include <cstddef>
#include <limits>
#include <sstream>
#include <stdexcept>

#include "types.hpp"

namespace phymodel::detail {

inline constexpr int min_sf = 5, max_sf = 12, sf_count = max_sf - min_sf + 1;
inline constexpr int first_long_sf = 7;  // The SFs below it have the SX126x's short format.
inline constexpr int max_symbols = 1024, max_bytes = 255, max_demodulators = 2147483647;
inline constexpr double largest = std::numeric_limits<double>::max(), max_position = 1e7;
inline constexpr double limit_db = 300;  // Ratios are kept within this, so that none overflows.

// An SF's index in an array that has an entry for each.
inline std::size_t sf_place(int sf) { return static_cast<std::size_t>(sf - min_sf); }

[[noreturn]] inline void refuse(const char* name, double value, double low, double high) {
  std::ostringstream text;
  text << name << " must be ";
  if (high >= largest) {
    text << (high == inf ? "a number" : "a finite number");
  } else {
    text << low << " to " << high;
  }
  text << ", got " << value;
  throw std::invalid_argument(text.str());
}

// A NaN fails too.
inline void check(const char* name, double value, double low, double high) {
  if (!(value >= low && value <= high)) refuse(name, value, low, high);
}

inline void check(const Frame& frame) {
  const bool coherent = frame.receiver == Receiver::coherent;
  check("sf", frame.sf, min_sf, max_sf);
  check("snr_db", frame.snr_db, -inf, inf);
  check("n_symbols", frame.n_symbols, 1, max_symbols);
  check(coherent ? "phase_std_rad" : "phase_std_rad of the noncoherent receiver",
        frame.phase_std_rad, 0, coherent ? 0.4 : 0);
}

inline void check(const Packet& packet) {
  check(Frame{packet.sf, packet.snr_db, 1, packet.receiver, packet.phase_std_rad});
  check("phy_bytes", packet.phy_bytes, 0, max_bytes);
  check("the denominator of coding_rate", static_cast<int>(packet.coding_rate), 5, 8);
  check("bandwidth_hz", packet.bandwidth_hz, 7800, 500e3);
}

inline void check(const Interferer& one) {
  check("start", one.start, -max_position, max_position);
  check("end", one.end, one.start, max_position);
  check("sir_db", one.sir_db, -inf, inf);
  check("sf", one.sf.value_or(min_sf), min_sf, max_sf);
  check("lambda_cfo", one.lambda_cfo.value_or(0), -largest, largest);
  check("preamble_symbols", one.preamble_symbols, 0, max_position);
}

inline void check(const Transmission& one) {
  check("start_s", one.start_s, -largest, largest);
  check("end_s", one.end_s, -largest, largest);
  if (one.end_s <= one.start_s) throw std::invalid_argument("end_s must lie after start_s");
  check("rssi_dbm", one.rssi_dbm, -largest, largest);
  check("sf", one.sf, min_sf, max_sf);
  check("bandwidth_hz", one.bandwidth_hz, 7800, 500e3);
  check("frequency_hz", one.frequency_hz, 1e6, 1e11);
  check("preamble", one.preamble, 1, 65535);
  check("sync_word", one.sync_word.value_or(0), 0, 255);
}

}  // namespace phymodel::detail
