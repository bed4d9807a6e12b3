// Channel activity detection (CAD): a port of phymodel/_lookup/sensing.py.

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "fitted.hpp"
#include "settings.hpp"
#include "transmissions.hpp"
#include "types.hpp"

namespace phymodel::detail {

// The chance of finding a frame of the detector's own slope, which began so many symbols ago.
inline double cad_chance(int sf, double snr_db, double symbols, bool upchirps) {
  using namespace cad_fit;
  const double later = std::min(symbols, 1.0), earlier = std::clamp(symbols - 1, 0.0, 1.0);
  const double spread = 1 + later * (upchirps ? upchirp_spread : data_spread);
  const double gain = (1 << sf) * (later * later + earlier_weight * earlier * earlier) / spread;
  const double needed = needed_at_sf0 + needed_per_sf * sf;
  const double log_odds = steepness * (snr_db * std::log(10) / 10 + std::log(gain / needed));
  return (1 + std::tanh(log_odds / 2)) / 2;
}

// Of the frames on the air, it finds those of its own slope. The rest raise its noise floor.
inline double activity_chance(const Tuning& tuning, double floor_dbm,
                              const std::vector<const Transmission*>& on_air, double now_s) {
  std::vector<std::pair<const Transmission*, double>> alike;
  const double faintest_dbm = floor_dbm + 10 - 3 * tuning.sf;  // that it has a fair chance to find
  double noise = 1, missed = 1;
  for (const Transmission* frame : on_air) {
    const auto [sf, shift_db] = stand_in_for(tuning, faintest_dbm, *frame);
    const double level_db = frame->rssi_dbm - shift_db - floor_dbm;
    if (sf == tuning.sf) {
      alike.emplace_back(frame, level_db);
    } else {
      noise += std::pow(10, std::min(level_db, 300.0) / 10);
    }
  }
  for (const auto& [frame, level_db] : alike) {
    const double symbols = (now_s - frame->start_s) * tuning.bandwidth_hz / (1 << tuning.sf);
    const bool upchirps = now_s <= found_s(*frame);
    missed *= 1 - cad_chance(tuning.sf, level_db - 10 * std::log10(noise), symbols, upchirps);
  }
  return 1 - missed;
}

}  // namespace phymodel::detail
