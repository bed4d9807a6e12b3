// Finding a frame: a port of phymodel/_lookup/acquisition.py.

#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "exposure.hpp"
#include "hazard.hpp"
#include "layout.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr double listening_symbols = 5 + sync_symbols, usual_preamble = 8 + sync_symbols;
enum Place { Alone, Tail, Head };

inline double miss_hazard(const Table& table, int first_slot, const Frame& frame,
                          const std::vector<Interferer>& interferers) {
  const Link link(table, {frame.sf, frame.snr_db, frame.n_symbols});
  const Span listening{-listening_symbols, 0};
  const auto look_up = [&](Place place, double noise_power, double position, double sir_db) {
    const double snr_db = -std::log(noise_power) / (2 * ln_amplitude_per_db);
    return link.tabulated(snr_db, first_slot + place, {}, position, sir_db);
  };
  const auto mean_power = [&](const Source& one) {
    const auto [noise, sweep] = one.as_noise(link, table.fit[0]);
    return one.span.shared(listening) / listening_symbols * (one.same_sf ? noise : sweep);
  };
  std::vector<Source> same_sf;
  double noise = std::pow(amplitude_of(frame.snr_db), 2), crowd = 0;
  for (const Interferer& one : interferers) {
    if (listening.shared({one.start, one.end}) == 0 || one.sir_db == inf) continue;
    const Source source(one, link, listening);
    (source.same_sf ? crowd : noise) += mean_power(source);
    if (source.same_sf) same_sf.push_back(source);
  }
  double hazard = look_up(Alone, noise, 1, 0);
  for (const Source& one : same_sf) {
    const double rest = noise + std::max(crowd - mean_power(one), 0.0);
    const double overlap = one.span.shared(listening);
    const double head = one.start + one.preamble_symbols - listening.start;
    const double late = one.start - listening.start;
    const double position = late > 0 ? late + usual_preamble : std::min(head, usual_preamble);
    const double added = head > 0 && one.preamble_symbols > 0
                             ? look_up(Head, rest, position, one.sir_db)
                             : look_up(Tail, rest, overlap, one.sir_db);
    hazard += overlap >= 1 ? added : -std::log1p(overlap * std::expm1(-added));
  }
  return hazard;
}

}  // namespace phymodel::detail
