// Turn frames in seconds, Hz and dBm into those that the lookups take: a port of
// phymodel/_transmissions.py and phymodel/_lookup/overlaps.py.

#pragma once

#include <atomic>
#include <cmath>
#include <iostream>
#include <optional>
#include <utility>
#include <vector>

#include "bands.hpp"
#include "blocks.hpp"
#include "checks.hpp"
#include "exposure.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline double symbol_s(const Transmission& frame) { return (1 << frame.sf) / frame.bandwidth_hz; }

// The time at which a frame's downchirps end, by which a receiver has found it.
inline double preamble_end_s(const Transmission& frame) {
  return frame.start_s + (frame.preamble + sync_symbols) * symbol_s(frame);
}

// The time at which a frame's symbol 0 starts, after any fine-sync symbols.
inline double first_symbol_s(const Transmission& frame) {
  return preamble_end_s(frame) + fine_sync_symbols(frame.sf) * symbol_s(frame);
}

inline double symbols_after_preamble(const Transmission& frame) {
  return (frame.end_s - first_symbol_s(frame)) / symbol_s(frame);
}

// The SF of the other frame's stand-in on this band, and the dB to add to its SIR. The dB are
// infinite for a neighbour whose leak is negligible beside a frame of `level_dbm`.
template <class Band>
std::pair<int, double> stand_in_for(const Band& own, double level_dbm, const Transmission& other) {
  const double apart_hz = std::abs(other.frequency_hz - own.frequency_hz);
  if (is_negligible_leak(own.sf, other.sf, other.bandwidth_hz / own.bandwidth_hz,
                         apart_hz / own.bandwidth_hz, level_dbm - other.rssi_dbm)) {
    return {other.sf, inf};
  }
  return equivalent(own.sf, own.bandwidth_hz, other.sf, other.bandwidth_hz, apart_hz,
                    other.inverted != own.inverted);
}

// Add the other frame, if it meets the wanted one in time and in frequency. If the wanted frame's
// airtime differs from that of its `n_symbols`, they are spread over the time that it was given.
inline void add_interferer(const Transmission& wanted, int n_symbols, const Transmission& other,
                           std::vector<Interferer>& interferers) {
  if (other.end_s <= wanted.start_s || other.start_s >= wanted.end_s) return;
  const auto [sf, shift_db] = stand_in_for(wanted, wanted.rssi_dbm, other);
  if (shift_db == inf) return;
  double start = (other.start_s - first_symbol_s(wanted)) / symbol_s(wanted);
  double end = (other.end_s - first_symbol_s(wanted)) / symbol_s(wanted);
  double preamble = (other.preamble + sync_symbols) * (symbol_s(other) / symbol_s(wanted));
  if (const double length = symbols_after_preamble(wanted); std::abs(length - n_symbols) > 0.5) {
    const auto scaled = [&](double at) { return at > 0 ? at * (n_symbols / length) : at; };
    preamble = scaled(start + preamble) - scaled(start);
    start = scaled(start);
    end = scaled(end);
  }
  interferers.push_back({start, end, wanted.rssi_dbm - other.rssi_dbm + shift_db, sf, std::nullopt,
                         std::ldexp(preamble, wanted.sf - sf)});
}

inline std::vector<Interferer> interferers_of(const Transmission& wanted, int n_symbols,
                                              const std::vector<Transmission>& others) {
  std::vector<Interferer> interferers;
  for (const Transmission& other : others) {
    check(other);
    if (&other != &wanted) add_interferer(wanted, n_symbols, other, interferers);
  }
  return interferers;
}

// Thermal noise of −174 dBm/Hz, raised by the noise figure.
inline double noise_dbm(double bandwidth_hz, double noise_figure_db) {
  return -174 + 10 * std::log10(bandwidth_hz) + noise_figure_db;
}

// The wanted frame, for a receiver that does not decode.
inline Frame frame_of(const Transmission& wanted, double noise_figure_db, Receiver receiver,
                      double phase_std_rad, int most_symbols = max_symbols) {
  check(wanted);
  check("noise_figure_db", noise_figure_db, 0, 100);
  const double n_symbols = std::rint(symbols_after_preamble(wanted));
  check("the symbols after a frame's preamble", n_symbols, 1, most_symbols);
  const double snr_db = wanted.rssi_dbm - noise_dbm(wanted.bandwidth_hz, noise_figure_db);
  return {wanted.sf, snr_db, static_cast<int>(n_symbols), receiver, phase_std_rad};
}

inline void warn_of_length(const Packet& packet, double symbols) {
  static std::atomic<bool> warned{false};
  if (warned.exchange(true)) return;
  std::cerr << "phymodel: a frame lasts " << symbols << " symbols after its preamble, where "
            << packet.phy_bytes << " bytes at SF" << packet.sf << " and rate 4/"
            << static_cast<int>(packet.coding_rate) << " take " << Blocks(packet).n_symbols()
            << ". Its times decide the overlaps, and the packet the coding. Later frames get no "
               "warning.\n";
}

// The wanted frame as a packet. With no size given, it has the largest whose length is nearest.
inline Packet packet_of(const Transmission& wanted, double noise_figure_db, Receiver receiver,
                        double phase_std_rad) {
  constexpr int longest_symbols = 4096;  // More must be milliseconds that were taken for seconds.
  const Frame frame = frame_of(wanted, noise_figure_db, receiver, phase_std_rad, longest_symbols);
  Packet packet{frame.sf,           frame.snr_db, wanted.phy_bytes.value_or(max_bytes),
                wanted.coding_rate, receiver,     phase_std_rad,
                wanted.bandwidth_hz, wanted.crc,  wanted.explicit_header,
                wanted.ldro};
  check(packet);
  const auto length_error = [&](const Packet& one) {
    return std::abs(Blocks(one).n_symbols() - frame.n_symbols);
  };
  if (!wanted.phy_bytes) {
    for (Packet smaller = packet; smaller.phy_bytes >= 0; --smaller.phy_bytes) {
      if (length_error(smaller) < length_error(packet)) packet = smaller;
    }
  }
  constexpr double rounding_s = 1.001e-3;  // Firmware and simulators count whole milliseconds.
  const double symbols = symbols_after_preamble(wanted);
  const double excess = std::abs(symbols - Blocks(packet).n_symbols());
  if (excess > 0.5 && excess * symbol_s(wanted) > rounding_s) warn_of_length(packet, symbols);
  return packet;
}

}  // namespace phymodel::detail
