// Which symbols meet which part of an interferer: a port of phymodel/_lookup/exposure.py.

#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "hazard.hpp"
#include "layout.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr double negligible = 1e-3, faint_share = 0.02, least_overlap = 1e-9;
inline constexpr double sync_symbols = 4.25, downchirp_symbols = 2.25;

struct Span {
  double start, end;

  double shared(Span other) const {
    return std::max(std::min(end, other.end) - std::max(start, other.start), 0.0);
  }
  // The symbols of a frame that it touches are those from `first` to before `last`.
  int first() const { return static_cast<int>(std::max(start, 0.0)); }
  int last(Span frame) const { return static_cast<int>(std::ceil(std::min(end, frame.end))); }
};

inline Span window_of(int symbol) { return {1.0 * symbol, symbol + 1.0}; }
inline double bounded(double level_db) { return std::clamp(level_db, -300.0, 300.0); }
inline double amplitude_of(double below_db) {
  return std::exp(-bounded(below_db) * ln_amplitude_per_db);
}

// An interferer that overlaps the frame: which symbols meet which part of it, and its background.
struct Source : Interferer {
  Source(const Interferer& one, const Link& link, Span frame)
      : Interferer(one),
        span{start, end},
        own_sf(sf.value_or(link.sf)),
        same_sf(own_sf == link.sf),
        amplitude(amplitude_of(sir_db)),
        symbol_length(std::ldexp(1.0, own_sf - link.sf)) {
    const double swamping = std::max(1 - std::sqrt(1 << link.sf) / amplitude, 0.0);
    const double strength =
        same_sf ? std::max(1 - (link.coherent ? 4 : 2) / amplitude, 0.0) : swamping;
    const double reach = strength / 2;
    covered = {start - reach, end + reach};
    const double most = span.shared(frame) / std::max(1 - strength, negligible);
    weight = std::min(most / covered.shared(frame), 1.0);
    const double last_up = start + (preamble_symbols - sync_symbols) * symbol_length;
    upchirps = {start + 0.5, std::min(last_up, end) - 0.5};
    downchirps = {std::max(start + preamble_symbols - downchirp_symbols + reach, start),
                  std::min(start + preamble_symbols - reach, end)};
    spared = same_sf ? 1 - swamping : 0;
  }

  double data_in(Span window) const {
    const double all = weight * covered.shared(window);
    const double rest = all - upchirps.shared(window) - spared * downchirps.shared(window);
    return std::max(rest, negligible * all);
  }

  double boundaries_in(Span window) const {
    if (symbol_length <= 1) return 0;
    const double first_data = start + preamble_symbols * symbol_length;
    const Span sync{std::max(first_data - sync_symbols * symbol_length, start),
                    std::min(first_data, end)};
    const double low = std::max(first_data + 0.5, window.start);
    const double high = std::min(end - 0.5, window.end);
    const auto passed = [&](double time) {
      const double age = time - first_data + 0.5, whole = std::floor(age / symbol_length);
      return whole + std::min(age - whole * symbol_length, 1.0);
    };
    return sync.shared(window) / symbol_length + (high > low ? passed(high) - passed(low) : 0);
  }

  // The power that a later one meets as noise, if it has the frame's SF and if it has another.
  std::pair<double, double> as_noise(const Link& link, const Calibration& fit) const {
    const double power = amplitude * amplitude, filled = 1 - 1 / symbol_length;
    const double faint = faint_share * (same_sf ? 1 : 1 << link.sf);
    const auto leaked = [&](double leak) {
      return power * (faint + leak * power) / (faint + power);
    };
    if (same_sf) return {leaked(fit.leak), 0};
    return {leaked(fit.other_sf_leak), filled > 0 ? leaked(fit.sweep_leak / filled) : power};
  }

  // Other SFs come first, and the weaker first. The rest breaks ties.
  auto rank() const {
    return std::make_tuple(-(bounded(sir_db) + !same_sf * 1000.0), start, end, sir_db, own_sf,
                           lambda_cfo.value_or(inf), preamble_symbols);
  }

  Span span;
  int own_sf;
  bool same_sf;
  double amplitude, symbol_length;
  Span covered{}, upchirps{}, downchirps{};
  double weight = 0, spared = 0;
  // Those before it are noise on a part of its span, and so many peaks in each symbol.
  double noise_power = 0, noisy_share = 0;
  Span noisy{};
  double peaks = 0, peak_amplitude = 0;
};

}  // namespace phymodel::detail
