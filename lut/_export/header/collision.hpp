// The collision rule: a port of phymodel/_lookup/{background,contribution,collision}.py.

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

inline constexpr int most_peaks = 3;

// The hazards of all of a source's data, of all its upchirps, and of each symbol boundary.
struct Contribution {
  double data, upchirps, boundary;
};

class Collision {
 public:
  Collision(const Table& table, const Frame& wanted, const std::vector<Interferer>& interferers)
      : link(table, wanted),
        frame{0, 1.0 * wanted.n_symbols},
        noise(link.noise_at(wanted.snr_db)),
        fit_(table.fit[link.coherent]),
        noise_power_(std::pow(amplitude_of(wanted.snr_db), 2)) {
    for (const Interferer& one : interferers) {
      if (frame.shared({one.start, one.end}) > least_overlap && one.sir_db < inf) {
        sources.emplace_back(one, link, frame);
      }
    }
    if (sources.size() < 2) return;
    std::sort(sources.begin(), sources.end(), [](auto& a, auto& b) { return a.rank() < b.rank(); });
    std::vector<Load> loads(static_cast<std::size_t>(wanted.n_symbols));
    for (Source& source : sources) {
      find_background(source, loads);
      deposit(source, loads);
    }
  }

  // Of a frame that any wrong symbol loses.
  double hazard() const {
    double total = frame.end * noise.hazard;
    for (const Source& source : sources) {
      if (total < certain) total += source_hazard(source);
    }
    return total;
  }

  double look_up(const Source& source, Noise under, bool upchirps, double length,
                 double sir_db) const {
    const int slot = source.own_sf - min_sf + preamble_slot * upchirps;
    return link.interferer_hazard(under, slot, source.lambda_cfo, length, sir_db);
  }

  Contribution contribution_of(const Source& source, Noise under) const {
    const double length = source.data_in(frame), sir_db = source.sir_db;
    const double data = look_up(source, under, false, length, sir_db);
    const double upchirps = look_up(source, under, true, source.upchirps.shared(frame), sir_db);
    if (source.own_sf <= link.sf) return {data, upchirps, 0};
    const double usual = length / source.symbol_length;
    const double sweeping = look_up(source, under, true, length, sir_db);
    const double boundary = std::clamp((data - sweeping) / usual, 0.0, 1.0);
    return {std::max(data - usual * boundary, 0.0), upchirps, boundary};
  }

  Noise noise_with(const Source& source) const {
    if (source.noise_power <= negligible * noise_power_) return noise;
    return link.noise_at(-std::log(noise_power_ + source.noise_power) / (2 * ln_amplitude_per_db));
  }

  double masking_hazard(const Source& source, Noise noisier) const {
    const double peak = std::min(source.amplitude, 1.0);
    return fit_.rival_noise * peak * peak * std::max(noisier.hazard - noise.hazard, 0.0);
  }

  double meeting_hazard(const Source& source, Noise noisier) const {
    if (source.peaks == 0) return 0;
    const double bins = fit_.meeting_bins * std::sqrt(std::min(source.peak_amplitude, 1.0));
    const double chance = bins / (1 << link.sf), peaks = source.peaks;
    const double upchirps = source.upchirps.shared(frame);
    const double share = upchirps / (source.data_in(frame) + upchirps);
    double likelihood = std::pow(1 - chance, peaks), unmet = 1, hazard = 0;
    for (int met = 0; met <= std::min<double>(std::ceil(peaks), most_peaks); ++met) {
      const double amplitude = source.amplitude + met * fit_.meeting_share * source.peak_amplitude;
      const double sir_db = -std::log(amplitude) / ln_amplitude_per_db;
      const double right = std::exp(-look_up(source, noisier, false, 1 - share, sir_db) -
                                    look_up(source, noisier, true, share, sir_db));
      if (met == 0) unmet = right;
      hazard += likelihood * std::max(unmet - right, 0.0);
      likelihood *= (peaks - met) / (met + 1) * chance / (1 - chance);
    }
    return hazard;
  }

  const Link link;
  const Span frame;
  const Noise noise;
  std::vector<Source> sources;

 private:
  struct Load {  // what the interferers so far have put on one symbol
    double noise = 0, sweeps = 0, peaks = 0, peak_power = 0;
  };

  void find_background(Source& source, const std::vector<Load>& loads) const {
    double power = 0, moment = 0, squares = 0, peaks = 0, peak_power = 0;
    for (int symbol = source.span.first(); symbol < source.span.last(frame); ++symbol) {
      const Load& load = loads[static_cast<std::size_t>(symbol)];
      const double part = source.span.shared(window_of(symbol));
      const double level = source.same_sf ? load.noise : load.sweeps;
      power += part * level;
      moment += part * level * (symbol + 0.5);
      squares += part * level * level;
      peaks += part * load.peaks;
      peak_power += part * load.peak_power;
    }
    const double length = source.span.shared(frame);
    if (squares > 0) {
      source.noise_power = squares / power;
      const double width = power / source.noise_power;
      source.noisy_share = width / length;
      source.noisy = {moment / power - width / 2, moment / power + width / 2};
    }
    if (peak_power > negligible * peaks) {
      source.peak_amplitude = peak_power / peaks;
      source.peaks = peaks / source.peak_amplitude / length;
    }
  }

  void deposit(const Source& source, std::vector<Load>& loads) const {
    const auto [as_noise, sweep] = source.as_noise(link, fit_);
    const double peak = source.amplitude * source.same_sf;
    for (int symbol = source.span.first(); symbol < source.span.last(frame); ++symbol) {
      Load& load = loads[static_cast<std::size_t>(symbol)];
      const double part = source.span.shared(window_of(symbol));
      load.noise += part * as_noise;
      load.sweeps += part * sweep;
      load.peaks += part * peak;
      load.peak_power += part * peak * peak;
    }
  }

  double source_hazard(const Source& source) const {
    const auto total_under = [&](Noise under) {
      const Contribution own = contribution_of(source, under);
      return own.data + own.upchirps + source.boundaries_in(frame) * own.boundary;
    };
    const double length = source.span.shared(frame);
    const Noise noisier = noise_with(source);
    double hazard = total_under(noise);
    if (noisier.snr_db != noise.snr_db) {
      const double masking = source.same_sf ? length * masking_hazard(source, noisier) : 0;
      hazard += source.noisy_share * (std::max(total_under(noisier) - hazard, 0.0) + masking);
    }
    return hazard + length * meeting_hazard(source, noisier);
  }

  const Calibration& fit_;
  const double noise_power_;
};

}  // namespace phymodel::detail
