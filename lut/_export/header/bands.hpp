// Interferers on other bands: a port of phymodel/_lookup/bands.py, which derives the formulas.
//
// Each is replaced by a stand-in on the frame's own band, whose highest DFT peak is as high.
// Frequencies are in bandwidths of the wanted frame:
//
//   width     the interferer's bandwidth
//   apart     the distance between the two carriers
//   gap       the distance between the two bands, which is below 0 if they overlap
//   rate      the number of symbols that the interferer sends in one of the frame's
//   mismatch  how far its chirps' slope is from the frame's, as a share of that

#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "checks.hpp"
#include "fitted.hpp"
#include "types.hpp"

namespace phymodel::detail {

// Crystals are never exact. So this share of the narrower band may be cut off with no effect.
inline constexpr double carrier_tolerance = 0.1;

// An interferer's highest power among `n` bins, over that of an equally strong frame. It is that of
// its longest unbroken piece within the band, on top of all the rest.
inline double highest_peak(double n, double width, double rate, double mismatch, double passed) {
  using namespace bands_fit;
  const double piece = std::min(passed / (width * rate), 1 - broken * std::min(rate, 1.0));
  const double of_piece = piece * piece / std::hypot(1.0, piece * piece * n * mismatch / fresnel);
  const double power = std::min(passed / width / std::min(rate + least_rate, 1.0), 1.0);
  const double of_rest = power / n * (slow_crest + fast_crest * rate) / (1 + rate) +
                         click_crest * std::min(piece * n, 1.0) / (n * n);
  return std::pow(std::pow(of_piece, bands_fit::norm) + std::pow(of_rest, bands_fit::norm),
                  1 / bands_fit::norm);
}

// The peak that a real receiver lets through, however clean the interferer's spectrum is. Semtech's
// SX1301 data sheet (version 2.4, page 1) rejects a tone 8 bandwidths away by 70 dB.
inline double chip_peak(double apart) {
  constexpr double sheet_apart = 8, sheet_peak = 3e-7;
  return 2 * sheet_peak / (1 + (apart / sheet_apart) * (apart / sheet_apart));
}

// The factor by which the energy that a jump in frequency leaks in falls faster than 1/gap.
inline double far_share(double width, double gap) {
  const double share = width / (gap * (gap + 1) / (gap + 0.5) + width);
  return share * share / (1 + gap);
}

// How much of an interferer's `width` the receiver's filter passes.
inline double passed_width(double width, double slope, double gap) {
  const double narrower = std::min(width, 1.0), skirt = bands_fit::skirt * std::sqrt(slope);
  if (gap > 0) {
    const double near_part = 1 / std::hypot(1 / skirt, gap / (bands_fit::tail * slope));
    return std::min(narrower, near_part) * far_share(width, gap);
  }
  double cut = std::max(narrower + gap, 0.0);
  cut = std::min(cut, 2 * std::max(cut - carrier_tolerance * narrower, 0.0));
  return std::min(narrower, std::hypot(narrower - cut, skirt));
}

// Whether an interferer is a neighbour whose leak peaks far below the frame, by an overestimate.
inline bool is_negligible_leak(int sf, int other_sf, double width, double apart, double sir_db) {
  using namespace bands_fit;
  const double gap = apart - (1 + width) / 2, n = 1 << sf;
  if (gap <= 0) return false;
  const double chips = tail / gap * far_share(width, gap);
  const double crest = chips + click_crest + fast_crest * (1 + width * n / (1 << other_sf));
  const double peak = chips * crest / (n * n) + chip_peak(apart);
  constexpr double negligible_peak = 1e-3;  // of the frame's own
  return peak < negligible_peak * std::exp(std::min(sir_db, limit_db) * (std::log(10) / 10));
}

// The SF, other than `sf`, whose symbols come most nearly at this rate.
inline int nearest_other_sf(int sf, int other_sf, double rate) {
  // Two frames from SF7 on must not need a grid of SF5 or SF6, which a user's table may lack.
  const int lowest = std::min(sf, other_sf) < first_long_sf ? min_sf : first_long_sf;
  const int steps = static_cast<int>(std::floor(std::log2(rate) + 0.5));
  const int nearest = std::clamp(sf - steps, lowest, max_sf);
  if (nearest != sf) return nearest;
  return sf == max_sf || (rate >= 1 && sf > lowest) ? sf - 1 : sf + 1;
}

// The stand-in's SF, and the dB to add to the SIR. `opposite` says that just one of the two frames
// has inverted chirps.
inline std::pair<int, double> equivalent(int sf, double bandwidth_hz, int other_sf,
                                         double other_bandwidth_hz, double apart_hz,
                                         bool opposite) {
  constexpr double tone_mismatch = 0.2;  // Below it, a sweep covers few enough bins to be a tone.
  const bool same_carrier = apart_hz <= carrier_tolerance * bandwidth_hz;
  if (other_bandwidth_hz == bandwidth_hz && same_carrier && !opposite) return {other_sf, 0};
  const double apart = apart_hz / bandwidth_hz;
  const double width = other_bandwidth_hz / bandwidth_hz, rate = std::ldexp(width, sf - other_sf);
  const double mismatch = std::abs(width * rate + (opposite ? 1 : -1));
  const int table_sf = mismatch < tone_mismatch ? sf : nearest_other_sf(sf, other_sf, rate);
  const double n = 1 << sf, table_rate = std::ldexp(1.0, sf - table_sf);
  const double passed = passed_width(width, width * rate / n, apart - (1 + width) / 2);
  const double peak = std::max(highest_peak(n, width, rate, mismatch, passed), chip_peak(apart));
  const double table_peak = highest_peak(n, 1, table_rate, std::abs(table_rate - 1), 1);
  return {table_sf, 10 * std::log10(table_peak / peak)};
}

}  // namespace phymodel::detail
