// A packet's hazard after error correction: a port of phymodel/_lookup/decoding.py.
//
// The causes of errors are added one after another, each on top of the errors of the earlier ones.
// First comes the noise, then all errors that are scattered independently, and last the bursts of
// errors under each same-SF collider.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "blocks.hpp"
#include "collision.hpp"
#include "exposure.hpp"
#include "hazard.hpp"
#include "layout.hpp"

namespace phymodel::detail {

// Over so many symbols with no correction, hazards just add up, so any small severity will do.
inline constexpr double long_burst_symbols = 8, small_severity = 1e-6;
inline constexpr double least_severity = 1e-10;  // A burst of a lower one is left out.
inline constexpr double least_survival = 1e-15;

class Decoding {
 public:
  Decoding(const Collision& collision, const Blocks& blocks)
      : collision_(collision),
        blocks_(blocks),
        corrupted_(static_cast<std::size_t>(blocks.n_symbols())),
        exposed_(corrupted_.size()) {}

  // The packet's hazard after decoding.
  double hazard() {
    const double by_noise = corruption_chance(collision_.noise.hazard);
    double total = uniform_hazard(by_noise);
    std::fill(corrupted_.begin(), corrupted_.end(), by_noise);
    if (total >= certain_hazard || collision_.colliders.empty()) return total;
    for (const Collider& collider : collision_.colliders) scatter(collider);
    total += added_hazard(1);
    enter_errors(1);
    for (const Collider& collider : collision_.colliders) {
      if (total >= certain_hazard || !collider.same_sf) continue;
      total += burst_hazard(collider, false);
      if (collider.upchirps_in(collision_.frame) > 0) total += burst_hazard(collider, true);
    }
    return total;
  }

 private:
  // The chance of at least one of two independent events.
  static double either(double one, double other) { return one + (1 - one) * other; }

  // A symbol's chance of being corrupted. A random symbol is still right once in N times.
  double corruption_chance(double hazard) const {
    return std::min(-std::expm1(-hazard) / (1 - 1.0 / (1 << blocks_.sf)), 1.0);
  }

  // The packet's hazard if every symbol is corrupted with the same chance.
  double uniform_hazard(double chance) const {
    const auto uniform = [&](std::size_t) { return chance; };
    Blocks at_rate_4_5 = blocks_;
    at_rate_4_5.symbols = data_symbols + 1;
    double hazard = 0;
    for (int block = 0; block < blocks_.count; ++block) {
      double failure = blocks_.failure(block, uniform);
      // Where most symbols are corrupted, correction adds errors. 4/7 must not lose more than 4/5.
      if (chance > 0.5) failure = std::min(failure, at_rate_4_5.failure(block, uniform));
      hazard += std::log1p(failure / std::max(1 - failure, least_survival));
    }
    return hazard;
  }

  // What a cause adds to the packet's hazard, if it corrupts symbol i with `chance`·exposed_[i].
  double added_hazard(double chance) const {
    double hazard = 0;
    for (int block = 0; block < blocks_.count; ++block) {
      const double before = blocks_.failure(block, [&](std::size_t i) { return corrupted_[i]; });
      const double after = blocks_.failure(
          block, [&](std::size_t i) { return either(corrupted_[i], chance * exposed_[i]); });
      hazard += std::log1p(std::max(after - before, 0.0) / std::max(1 - after, least_survival));
    }
    return hazard;
  }

  // Corrupt each exposed symbol with this further chance, and then clear `exposed_`.
  void enter_errors(double chance) {
    for (std::size_t i = 0; i < exposed_.size(); ++i) {
      corrupted_[i] = either(corrupted_[i], chance * exposed_[i]);
      exposed_[i] = 0;
    }
  }

  // Call `visit(exposed, window)` for each symbol that a span touches.
  template <class Visit>
  void each_symbol(Span span, Visit visit) {
    for (int symbol = span.first(); symbol < span.last(collision_.frame); ++symbol) {
      visit(exposed_[static_cast<std::size_t>(symbol)], window_of(symbol));
    }
  }

  // Add a collider's scattered errors to `exposed_`: all those of another SF, and at the frame's
  // SF those of the terms s·h_mask + h_meet.
  void scatter(const Collider& collider) {
    const Noise noisier = collision_.noise_with(collider);
    if (collider.same_sf) {
      const double masking = collider.noisy_share * collision_.masking_hazard(collider, noisier);
      const double chance =
          corruption_chance(masking + collision_.meeting_hazard(collider, noisier));
      each_symbol(collider.span, [&](double& exposed, Span window) {
        exposed = either(exposed, chance * collider.span.common_length(window));
      });
      return;
    }
    const Contribution alone = collision_.contribution_of(collider, collision_.noise);
    const Contribution noisy = collision_.contribution_of(collider, noisier);
    const double data = collider.data_in(collision_.frame);
    const double upchirps = collider.upchirps_in(collision_.frame);
    each_symbol(collider.covered, [&](double& exposed, Span window) {
      const auto share_of = [&](const Contribution& parts) {
        return parts.data * (collider.data_in(window) / data) +
               (upchirps > 0 ? parts.upchirps * (collider.upchirps_in(window) / upchirps) : 0) +
               parts.boundary * collider.boundaries_in(window);
      };
      const double quiet = share_of(alone), more = std::max(share_of(noisy) - quiet, 0.0);
      const double hazard = quiet + collider.noisy.common_length(window) * more;
      exposed = either(exposed, corruption_chance(hazard));
    });
  }

  // What a same-SF collider's data, or its upchirps, add to the packet's hazard.
  //
  // Its time offset is the same for all symbols, so its errors come in bursts. Its severity h is a
  // symbol's hazard at the offsets that do the harm. At h the blocks would gain a hazard H_b, as
  // H_b/h symbols with no code do. So the table is looked up at that length.
  double burst_hazard(const Collider& collider, bool upchirps) {
    const auto exposed_in = [&](Span window) {
      return upchirps ? collider.upchirps_in(window) : collider.data_in(window);
    };
    each_symbol(collider.covered,
                [&](double& exposed, Span window) { exposed = exposed_in(window); });
    const double burst_length = exposed_in(collision_.frame);
    const double correctable =
        blocks_.symbols < correcting_symbols ? exposed_in({0, correcting_symbols}) : burst_length;

    // This gives the burst's hazard after decoding, and the mean hazard of one symbol before it.
    const auto decoded = [&](Noise under) -> std::pair<double, double> {
      double severity = small_severity;
      if (correctable > 0 || burst_length < long_burst_symbols) {
        const int slot = first_severity_slot + (upchirps ? 1 : 0);
        severity = collision_.detector.tabulated(under.snr_db, slot, collider.lambda_cfo,
                                                 correctable, collider.sir_db);
      }
      if (severity <= least_severity) return {0, 0};
      const double of_blocks = added_hazard(corruption_chance(severity));
      const double length = std::min(of_blocks / severity, burst_length);
      const double whole =
          collision_.look_up(collider, under, upchirps, std::max(length, 1.0), collider.sir_db);
      if (length >= 1) return {whole, whole / length};
      const double part = std::min(std::expm1(-of_blocks) / std::expm1(-severity), burst_length);
      return {-std::log1p(part * std::expm1(-whole)), whole};
    };
    auto [hazard, symbol_hazard] = decoded(collision_.noise);
    const Noise noisier = collision_.noise_with(collider);
    if (noisier.snr_db != collision_.noise.snr_db) {
      const auto [noisy_hazard, noisy_symbol_hazard] = decoded(noisier);
      hazard += collider.noisy_share * std::max(noisy_hazard - hazard, 0.0);
      symbol_hazard += collider.noisy_share * std::max(noisy_symbol_hazard - symbol_hazard, 0.0);
    }
    enter_errors(corruption_chance(symbol_hazard));
    return hazard;
  }

  const Collision& collision_;
  const Blocks& blocks_;
  std::vector<double> corrupted_;  // the chance that the causes so far have corrupted each symbol
  std::vector<double> exposed_;    // the chance that the cause being added hits each symbol
};

}  // namespace phymodel::detail
