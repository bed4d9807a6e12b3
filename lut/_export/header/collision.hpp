// The collision rule: a port of phymodel/_lookup/{background,contribution,collision}.py.
//
// A frame of F symbols has the hazard F·h₀ + Σ H, with one H for each collider. Let T(P) be a
// collider's tabulated hazard in noise of the power P, and P₀ the frame's own noise. The collider
// overlaps L symbols, and its background is noise of the power P_b on the share s of those. Then
//
//   H = T(P₀) + s·[max(T(P₀ + P_b) − T(P₀), 0) + L·h_mask] + L·h_meet.
//
// Unlike Python, this code uses no bounds to save work, so that each checks the other.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "checks.hpp"
#include "exposure.hpp"
#include "hazard.hpp"
#include "layout.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr int most_peaks = 3;  // that are taken to meet a collider's peak in one symbol
inline constexpr double least_overlap = 1e-9;  // In symbols. A shorter one is rounding.

// The hazards of all of a collider's data, of all its upchirps, and of one symbol boundary.
struct Contribution {
  double data, upchirps, boundary;
};

// A wanted frame with its colliders, which are ordered and know their backgrounds.
class Collision {
 public:
  Collision(const PackedTable& table, const Frame& wanted,
            const std::vector<Interferer>& interferers)
      : detector(table, wanted),
        frame{0, 1.0 * wanted.n_symbols},
        noise(detector.noise_at(wanted.snr_db)),
        fit_(table.fit[detector.coherent]),
        noise_power_(std::pow(amplitude_of(wanted.snr_db), 2)) {
    for (const Interferer& one : interferers) {
      if (frame.common_length({one.start, one.end}) > least_overlap && one.sir_db < inf) {
        colliders.emplace_back(one, detector, frame);
      }
    }
    if (colliders.size() < 2) return;
    std::sort(colliders.begin(), colliders.end(),
              [](auto& a, auto& b) { return a.rank() < b.rank(); });
    std::vector<Interference> earlier(static_cast<std::size_t>(wanted.n_symbols));
    for (Collider& collider : colliders) {
      find_background(collider, earlier);
      add_interference(collider, earlier);
    }
  }

  // The frame's hazard, if any wrong symbol loses it.
  double hazard() const {
    double total = frame.end * noise.hazard;
    for (const Collider& collider : colliders) {
      if (total < certain_hazard) total += collider_hazard(collider);
    }
    return total;
  }

  // Look up H_I for `length` symbols under the collider's data, or under its upchirps.
  double look_up(const Collider& collider, Noise under, bool upchirps, double length,
                 double sir_db) const {
    const int slot = (upchirps ? first_upchirp_slot : 0) + collider.own_sf - min_sf;
    return detector.interferer_hazard(under, slot, collider.lambda_cfo, length, sir_db);
  }

  // Look up the three parts of T. The data of a higher SF differ from its upchirps only at the
  // boundaries between its symbols, so that difference gives the hazard of one boundary.
  Contribution contribution_of(const Collider& collider, Noise under) const {
    const double length = collider.data_in(frame), sir_db = collider.sir_db;
    const double data = look_up(collider, under, false, length, sir_db);
    const double upchirps = look_up(collider, under, true, collider.upchirps_in(frame), sir_db);
    if (collider.own_sf <= detector.sf) return {data, upchirps, 0};
    const double mean_boundaries = length / collider.symbol_length;
    const double without_boundaries = look_up(collider, under, true, length, sir_db);
    const double boundary = std::clamp((data - without_boundaries) / mean_boundaries, 0.0, 1.0);
    return {std::max(data - mean_boundaries * boundary, 0.0), upchirps, boundary};
  }

  // The noise of the power P₀ + P_b, or the frame's own if P_b is negligible.
  Noise noise_with(const Collider& collider) const {
    if (collider.noise_power <= negligible_share * noise_power_) return noise;
    return detector.noise_at(snr_db_of(noise_power_ + collider.noise_power));
  }

  // h_mask gives a same-SF peak back some of the symbols that only true noise would lose anyway.
  double masking_hazard(const Collider& collider, Noise noisier) const {
    const double peak = std::min(collider.amplitude, 1.0);
    return fit_.rival_noise * peak * peak * std::max(noisier.hazard - noise.hazard, 0.0);
  }

  // h_meet is the harm of earlier peaks that fall beside the collider's, or on the wanted bin. The
  // number k that do is binomial, and each adds a share of its amplitude to the collider's.
  double meeting_hazard(const Collider& collider, Noise noisier) const {
    if (collider.peak_count == 0) return 0;
    const double bins = fit_.meeting_bins * std::sqrt(std::min(collider.peak_amplitude, 1.0));
    const double chance = bins / (1 << detector.sf), peaks = collider.peak_count;
    const double upchirps = collider.upchirps_in(frame);
    const double share = upchirps / (collider.data_in(frame) + upchirps);
    double chance_of_k = std::pow(1 - chance, peaks), correct_alone = 1, hazard = 0;
    for (int k = 0; k <= std::min<double>(std::ceil(peaks), most_peaks); ++k) {
      const double amplitude =
          collider.amplitude + k * fit_.meeting_share * collider.peak_amplitude;
      const double sir_db = -std::log(amplitude) / ln_amplitude_per_db;
      const double correct = std::exp(-look_up(collider, noisier, false, 1 - share, sir_db) -
                                      look_up(collider, noisier, true, share, sir_db));
      if (k == 0) correct_alone = correct;
      hazard += chance_of_k * std::max(correct_alone - correct, 0.0);
      chance_of_k *= (peaks - k) / (k + 1) * chance / (1 - chance);
    }
    return hazard;
  }

  const Detector detector;
  const Span frame;
  const Noise noise;
  std::vector<Collider> colliders;

 private:
  // What the colliders so far have put on one symbol.
  struct Interference {
    double noise_for_same_sf = 0, noise_for_other_sf = 0;  // the powers that a later one meets
    double peak_amplitudes = 0, peak_powers = 0;           // sums over those of the frame's SF
  };

  // Reduce the interference on a collider's symbols to one level of noise and one kind of peak,
  // which have the same first two moments.
  void find_background(Collider& collider, const std::vector<Interference>& earlier) const {
    double power = 0, moment = 0, squares = 0, peak_amplitudes = 0, peak_powers = 0;
    for (int symbol = collider.span.first(); symbol < collider.span.last(frame); ++symbol) {
      const Interference& there = earlier[static_cast<std::size_t>(symbol)];
      const double part = collider.span.common_length(window_of(symbol));
      const double level = collider.same_sf ? there.noise_for_same_sf : there.noise_for_other_sf;
      power += part * level;
      moment += part * level * (symbol + 0.5);
      squares += part * level * level;
      peak_amplitudes += part * there.peak_amplitudes;
      peak_powers += part * there.peak_powers;
    }
    const double length = collider.span.common_length(frame);
    if (squares > 0) {
      collider.noise_power = squares / power;
      const double width = power / collider.noise_power;
      collider.noisy_share = width / length;
      collider.noisy = {moment / power - width / 2, moment / power + width / 2};
    }
    if (peak_powers > negligible_share * peak_amplitudes) {
      collider.peak_amplitude = peak_powers / peak_amplitudes;
      collider.peak_count = peak_amplitudes / collider.peak_amplitude / length;
    }
  }

  // Add a collider to what the later ones meet on each symbol that it covers.
  void add_interference(const Collider& collider, std::vector<Interference>& earlier) const {
    const auto [for_same_sf, for_other_sf] = collider.as_noise(detector, fit_);
    const double peak = collider.same_sf ? collider.amplitude : 0;
    for (int symbol = collider.span.first(); symbol < collider.span.last(frame); ++symbol) {
      Interference& there = earlier[static_cast<std::size_t>(symbol)];
      const double part = collider.span.common_length(window_of(symbol));
      there.noise_for_same_sf += part * for_same_sf;
      there.noise_for_other_sf += part * for_other_sf;
      there.peak_amplitudes += part * peak;
      there.peak_powers += part * peak * peak;
    }
  }

  // Compute H.
  double collider_hazard(const Collider& collider) const {
    const auto tabulated_total = [&](Noise under) {
      const Contribution parts = contribution_of(collider, under);
      return parts.data + parts.upchirps + collider.boundaries_in(frame) * parts.boundary;
    };
    const double length = collider.span.common_length(frame);
    const Noise noisier = noise_with(collider);
    double hazard = tabulated_total(noise);
    if (noisier.snr_db != noise.snr_db) {
      const double masking = collider.same_sf ? length * masking_hazard(collider, noisier) : 0;
      hazard += collider.noisy_share * (std::max(tabulated_total(noisier) - hazard, 0.0) + masking);
    }
    return hazard + length * meeting_hazard(collider, noisier);
  }

  const Calibration& fit_;
  const double noise_power_;
};

}  // namespace phymodel::detail
