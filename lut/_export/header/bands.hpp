// Other bands: a port of phymodel/_lookup/bands.py.

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "checks.hpp"
#include "types.hpp"

namespace phymodel::detail {

// An interferer's highest peak among the `n` bins, over the frame's own at equal power.
inline double peak_db(double n, double width, double rate, double mismatch, double passed) {
  constexpr double broken = 0.19, fresnel = 2.2, slow_crest = 10, fast_crest = 24;
  constexpr double least_rate = 0.33, norm = 2.0 / 3;
  const double piece = std::min(passed / (width * rate), 1 - broken * std::min(rate, 1.0));
  const double single = piece * piece / std::hypot(1.0, piece * piece * n * mismatch / fresnel);
  const double power = std::min(passed / width / std::min(rate + least_rate, 1.0), 1.0);
  const double rest = power / n * (slow_crest + fast_crest * rate) / (1 + rate);
  return 10 / norm * std::log10(std::pow(single, norm) + std::pow(rest, norm));
}

inline int nearest_other_sf(int sf, double rate) {
  const int steps = static_cast<int>(std::floor(std::log2(rate) + 0.5));
  const int nearest = std::clamp(sf - steps, min_sf, max_sf);
  if (nearest != sf) return nearest;
  return sf == max_sf || (rate >= 1 && sf > min_sf) ? sf - 1 : sf + 1;
}

// The SF that interferes as much on the frame's own band, and the dB to add to the SIR.
inline std::pair<int, double> equivalent(int sf, double bandwidth_hz, int other_sf,
                                         double other_bandwidth_hz, double apart_hz,
                                         bool opposite) {
  constexpr double crystals = 0.1, tone_mismatch = 0.2, skirt = 0.12;
  if (other_bandwidth_hz == bandwidth_hz && apart_hz <= crystals * bandwidth_hz && !opposite) {
    return {other_sf, 0};
  }
  const double overlap = ((bandwidth_hz + other_bandwidth_hz) / 2 - apart_hz) / bandwidth_hz;
  if (overlap <= 0) return {other_sf, inf};
  const double width = other_bandwidth_hz / bandwidth_hz, rate = std::ldexp(width, sf - other_sf);
  const double mismatch = std::abs(width * rate + (opposite ? 1 : -1));
  const int table_sf = mismatch < tone_mismatch ? sf : nearest_other_sf(sf, rate);
  const double n = 1 << sf, table_rate = std::ldexp(1.0, sf - table_sf);
  const double most = std::min(width, 1.0);
  double cut = std::max(most - overlap, 0.0);
  cut = std::min(cut, 2 * std::max(cut - crystals * most, 0.0));
  const double passed = std::min(most, std::hypot(most - cut, skirt * std::sqrt(width * rate / n)));
  const double own = peak_db(n, width, rate, mismatch, passed);
  return {table_sf, peak_db(n, 1, table_rate, std::abs(table_rate - 1), 1) - own};
}

}  // namespace phymodel::detail
