// Channel activity detection (CAD): a port of phymodel/_lookup/sensing.py.

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "checks.hpp"
#include "fitted.hpp"
#include "transmissions.hpp"
#include "types.hpp"

namespace phymodel::detail {

// The chance that CAD finds a frame of its own slope, which began so many symbols ago. CAD listens
// for two symbols. Its log odds are linear in the logarithm of the SNR of the dechirped peak.
inline double cad_chance(int sf, double snr_db, double symbols, bool upchirps) {
  using namespace cad_fit;
  const double later = std::min(symbols, 1.0), earlier = std::clamp(symbols - 1, 0.0, 1.0);
  const double spread = 1 + later * (upchirps ? upchirp_spread : data_spread);
  const double gain = (1 << sf) * (later * later + earlier_weight * earlier * earlier) / spread;
  const double needed = needed_at_sf0 + needed_per_sf * sf;
  const double log_odds = steepness * (snr_db * std::log(10) / 10 + std::log(gain / needed));
  return (1 + std::tanh(log_odds / 2)) / 2;
}

// The chance that CAD finds any of the frames on the air. It can find those of its own slope, and
// all others raise its noise floor. False alarms are left out, and no chip has checked it.
inline double activity_chance(const Tuning& tuning, double floor_dbm,
                              const std::vector<const Transmission*>& on_air, double now_s) {
  std::vector<std::pair<const Transmission*, double>> same_slope;
  constexpr double faintest_peak_db = 10, gain_db_per_sf = 3;  // CAD finds few fainter frames.
  const double faintest_dbm = floor_dbm + faintest_peak_db - gain_db_per_sf * tuning.sf;
  double noise_rise = 1, missed = 1;
  for (const Transmission* frame : on_air) {
    const auto [sf, shift_db] = stand_in_for(tuning, faintest_dbm, *frame);
    const double level_db = frame->rssi_dbm - shift_db - floor_dbm;
    if (sf == tuning.sf) {
      same_slope.emplace_back(frame, level_db);
    } else {
      noise_rise += std::pow(10, std::min(level_db, limit_db) / 10);
    }
  }
  for (const auto& [frame, level_db] : same_slope) {
    const double symbols = (now_s - frame->start_s) * tuning.bandwidth_hz / (1 << tuning.sf);
    const bool upchirps = now_s <= preamble_end_s(*frame);
    missed *= 1 - cad_chance(tuning.sf, level_db - 10 * std::log10(noise_rise), symbols, upchirps);
  }
  return 1 - missed;
}

}  // namespace phymodel::detail
