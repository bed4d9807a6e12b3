// The chance of missing a preamble: a port of phymodel/_lookup/acquisition.py.

#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "exposure.hpp"
#include "hazard.hpp"
#include "layout.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr int lorawan_upchirps = 8, listening_upchirps = 5;
inline constexpr double lorawan_preamble_symbols = lorawan_upchirps + sync_symbols;
// A receiver needs so many symbols at the end of a preamble.
inline constexpr double listening_symbols = listening_upchirps + sync_symbols;

// A preamble is missed in noise alone, under the end of a same-SF frame, or under its start.
enum MissCase { Alone, Tail, Head };

// The hazard of missing the frame's preamble, from the three grids at `first_slot`. Time 0 is the
// end of its downchirps. Each same-SF interferer adds a term, with all the others as more noise.
inline double miss_hazard(const PackedTable& table, int first_slot, const Frame& frame,
                          const std::vector<Interferer>& interferers) {
  const Detector detector(table, {frame.sf, frame.snr_db, frame.n_symbols});
  const Span listening{-listening_symbols, 0};
  const auto look_up = [&](MissCase which, double power, double position, double sir_db) {
    return detector.tabulated(snr_db_of(power), first_slot + which, {}, position, sir_db);
  };
  const auto mean_power = [&](const Collider& one) {
    const auto [for_same_sf, for_other_sf] = one.as_noise(detector, table.fit[0]);
    const double share = one.span.common_length(listening) / listening_symbols;
    return share * (one.same_sf ? for_same_sf : for_other_sf);
  };
  std::vector<Collider> same_sf;
  double noise_power = std::pow(amplitude_of(frame.snr_db), 2), same_sf_power = 0;
  for (const Interferer& one : interferers) {
    if (listening.common_length({one.start, one.end}) == 0 || one.sir_db == inf) continue;
    const Collider collider(one, detector, listening);
    if (collider.same_sf) {
      same_sf_power += mean_power(collider);
      same_sf.push_back(collider);
    } else {
      noise_power += mean_power(collider);
    }
  }
  double hazard = look_up(Alone, noise_power, 1, 0);
  for (const Collider& one : same_sf) {
    const double rest = noise_power + std::max(same_sf_power - mean_power(one), 0.0);
    const double overlap = one.span.common_length(listening);
    const double preamble_end = one.start + one.preamble_symbols - listening.start;
    // The grids have LoRaWAN's preamble, so another is looked up as one that covers as much.
    const double delay = one.start - listening.start;
    const double position = delay > 0 ? delay + lorawan_preamble_symbols
                                      : std::min(preamble_end, lorawan_preamble_symbols);
    const double added = preamble_end > 0 && one.preamble_symbols > 0
                             ? look_up(Head, rest, position, one.sir_db)
                             : look_up(Tail, rest, overlap, one.sir_db);
    // An overlap of under one symbol is taken as the chance that a whole one is covered.
    hazard += overlap >= 1 ? added : -std::log1p(overlap * std::expm1(-added));
  }
  return hazard;
}

}  // namespace phymodel::detail
