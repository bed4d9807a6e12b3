// Which symbols meet which part of an interferer: a port of phymodel/_lookup/exposure.py.
//
// This is step 1 of the collision rule. Times are in symbols of the wanted frame, and amplitudes
// and powers are relative to that frame's.

#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "checks.hpp"
#include "hazard.hpp"
#include "layout.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr double negligible_share = 1e-3;
inline constexpr double sync_symbols = 4.25, downchirp_symbols = 2.25;  // that end a preamble

// A stretch of time. It is empty if `end` < `start`.
struct Span {
  double start, end;

  double common_length(Span other) const {
    return std::max(std::min(end, other.end) - std::max(start, other.start), 0.0);
  }
  // The symbols of a frame that it touches are those from `first` to before `last`.
  int first() const { return static_cast<int>(std::max(start, 0.0)); }
  int last(Span frame) const { return static_cast<int>(std::ceil(std::min(end, frame.end))); }
};

inline Span window_of(int symbol) { return {1.0 * symbol, symbol + 1.0}; }
inline double bounded(double level_db) { return std::clamp(level_db, -limit_db, limit_db); }

// Turn an SIR or an SNR into the amplitude of the interferer or the noise, 10^(−dB/20).
inline double amplitude_of(double below_wanted_db) {
  return std::exp(-bounded(below_wanted_db) * ln_amplitude_per_db);
}

// An interferer that overlaps the frame: where it can corrupt symbols, and its background.
struct Collider : Interferer {
  // A small part of a strong interferer is enough to corrupt a symbol. So at the amplitude a, its
  // span is extended at each end by max(1 − a₀/a, 0)/2 symbols. At the frame's SF a₀ is 2, or 4 for
  // the coherent receiver. Other SFs and downchirps spread over all N bins, and their a₀ is √N.
  Collider(const Interferer& one, const Detector& detector, Span frame)
      : Interferer(one),
        span{start, end},
        own_sf(sf.value_or(detector.sf)),
        same_sf(own_sf == detector.sf),
        amplitude(amplitude_of(sir_db)),
        symbol_length(std::ldexp(1.0, own_sf - detector.sf)) {
    const double spread_excess = std::max(1 - std::sqrt(1 << detector.sf) / amplitude, 0.0);
    const double excess =
        same_sf ? std::max(1 - (detector.coherent ? 4 : 2) / amplitude, 0.0) : spread_excess;
    const double extension = excess / 2;
    covered = {start - extension, end + extension};
    // The extension must fade as the overlap itself vanishes.
    const double most_exposed = span.common_length(frame) / std::max(1 - excess, negligible_share);
    weight = std::min(most_exposed / covered.common_length(frame), 1.0);
    // Only a symbol that lies wholly within the upchirps sees their undivided peak.
    const double upchirps_end = start + (preamble_symbols - sync_symbols) * symbol_length;
    upchirps = {start + 0.5, std::min(upchirps_end, end) - 0.5};
    downchirps = {std::max(start + preamble_symbols - downchirp_symbols + extension, start),
                  std::min(start + preamble_symbols - extension, end)};
    spared = same_sf ? 1 - spread_excess : 0;
  }

  // Count the symbols within the window that meet its upchirps.
  double upchirps_in(Span window) const { return upchirps.common_length(window); }

  // Count those that meet its data. The count stays above 0 if any is exposed.
  double data_in(Span window) const {
    const double exposed = weight * covered.common_length(window);
    const double rest = exposed - upchirps_in(window) - spared * downchirps.common_length(window);
    return std::max(rest, negligible_share * exposed);
  }

  // Count the boundaries between its symbols within the window, if it has a higher SF. Those
  // between upchirps do not count. The count is a mean over a shift of half a symbol either way.
  double boundaries_in(Span window) const {
    if (symbol_length <= 1) return 0;
    const double data_start = start + preamble_symbols * symbol_length;
    const Span sync{std::max(data_start - sync_symbols * symbol_length, start),
                    std::min(data_start, end)};
    const double low = std::max(data_start + 0.5, window.start);
    const double high = std::min(end - 0.5, window.end);
    const auto boundaries_until = [&](double time) {
      const double age = time - data_start + 0.5, whole = std::floor(age / symbol_length);
      return whole + std::min(age - whole * symbol_length, 1.0);
    };
    const double in_data = high > low ? boundaries_until(high) - boundaries_until(low) : 0;
    return sync.common_length(window) / symbol_length + in_data;
  }

  // Its power as noise, to a later collider of the frame's SF and to one of another SF. All of a
  // faint interferer acts as noise, and a fitted share of a strong one.
  std::pair<double, double> as_noise(const Detector& detector, const Calibration& fit) const {
    constexpr double faint_in_each_bin = 0.02;
    const double power = amplitude * amplitude, swept_share = 1 - 1 / symbol_length;
    const double faint_power = faint_in_each_bin * (same_sf ? 1 : 1 << detector.sf);
    const auto leaked = [&](double leak) {
      return power * (faint_power + leak * power) / (faint_power + power);
    };
    if (same_sf) return {leaked(fit.leak), 0};
    const double for_other_sf = swept_share > 0 ? leaked(fit.sweep_leak / swept_share) : power;
    return {leaked(fit.other_sf_leak), for_other_sf};
  }

  // The key that sorts other SFs first, and the weaker first. Its later parts only break ties.
  auto rank() const {
    const double lead_db = same_sf ? 0 : 1000;  // It exceeds any difference of bounded SIRs.
    return std::make_tuple(-(bounded(sir_db) + lead_db), start, end, sir_db, own_sf,
                           lambda_cfo.value_or(inf), preamble_symbols);
  }

  Span span;
  int own_sf;
  bool same_sf;
  double amplitude, symbol_length;
  // A symbol within `covered` is exposed with the chance `weight`. It meets data, unless it lies
  // within `upchirps`, or is among the share `spared` of those within `downchirps`.
  Span covered{}, upchirps{}, downchirps{};
  double weight = 0, spared = 0;
  // Its background is noise of this power, on this share and part of its overlap with the frame.
  double noise_power = 0, noisy_share = 0;
  Span noisy{};
  // Its background also has so many peaks in each symbol, of this amplitude.
  double peak_count = 0, peak_amplitude = 0;
};

}  // namespace phymodel::detail
