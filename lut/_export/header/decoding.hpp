// A packet's hazard after decoding: a port of phymodel/_lookup/decoding.py.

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

inline constexpr double long_run = 8, slight = 1e-6, least_severity = 1e-10;

class Decoding {
 public:
  Decoding(const Collision& collision, const Blocks& blocks)
      : collision_(collision),
        blocks_(blocks),
        guesses_(static_cast<std::size_t>(blocks.n_symbols())),
        cover_(guesses_.size()) {}

  double hazard() {
    const double noise_guess = guess_chance(collision_.noise.hazard);
    double total = even_hazard(noise_guess);
    std::fill(guesses_.begin(), guesses_.end(), noise_guess);
    if (total >= certain || collision_.sources.empty()) return total;
    for (const Source& source : collision_.sources) scatter(source);
    total += added_hazard(1);
    absorb(1);
    for (const Source& source : collision_.sources) {
      if (total >= certain || !source.same_sf) continue;
      total += run_hazard(source, false);
      if (source.upchirps.shared(collision_.frame) > 0) total += run_hazard(source, true);
    }
    return total;
  }

 private:
  static double either(double one, double other) { return one + (1 - one) * other; }

  double guess_chance(double hazard) const {
    return std::min(-std::expm1(-hazard) / (1 - 1.0 / (1 << blocks_.sf)), 1.0);
  }

  double even_hazard(double guess) const {
    const auto even = [&](std::size_t) { return guess; };
    Blocks plain = blocks_;
    plain.symbols = data_symbols + 1;
    double hazard = 0;
    for (int block = 0; block < blocks_.count; ++block) {
      double failure = blocks_.failure(block, even);
      if (guess > 0.5) failure = std::min(failure, plain.failure(block, even));
      hazard += std::log1p(failure / std::max(1 - failure, 1e-15));
    }
    return hazard;
  }

  // What the packet's hazard gains, if symbols become guesses with the further `chance`·cover.
  double added_hazard(double chance) const {
    double hazard = 0;
    for (int block = 0; block < blocks_.count; ++block) {
      const double before = blocks_.failure(block, [&](std::size_t i) { return guesses_[i]; });
      const double after = blocks_.failure(
          block, [&](std::size_t i) { return either(guesses_[i], chance * cover_[i]); });
      hazard += std::log1p(std::max(after - before, 0.0) / std::max(1 - after, 1e-15));
    }
    return hazard;
  }

  void absorb(double chance) {
    for (std::size_t i = 0; i < cover_.size(); ++i) {
      guesses_[i] = either(guesses_[i], chance * std::exchange(cover_[i], 0.0));
    }
  }

  // Call `visit(cover, window)` for each symbol that a span touches.
  template <class Visit>
  void each_symbol(Span span, Visit visit) {
    for (int symbol = span.first(); symbol < span.last(collision_.frame); ++symbol) {
      visit(cover_[static_cast<std::size_t>(symbol)], window_of(symbol));
    }
  }

  // Other SFs, and peaks that meet, spoil symbols independently.
  void scatter(const Source& source) {
    const Noise noisier = collision_.noise_with(source);
    if (source.same_sf) {
      const double masking = source.noisy_share * collision_.masking_hazard(source, noisier);
      const double chance = guess_chance(masking + collision_.meeting_hazard(source, noisier));
      each_symbol(source.span, [&](double& cover, Span window) {
        cover = either(cover, chance * source.span.shared(window));
      });
      return;
    }
    const Contribution alone = collision_.contribution_of(source, collision_.noise);
    const Contribution met = collision_.contribution_of(source, noisier);
    const double data = source.data_in(collision_.frame);
    const double upchirps = source.upchirps.shared(collision_.frame);
    each_symbol(source.covered, [&](double& cover, Span window) {
      const auto part_of = [&](const Contribution& own) {
        return own.data * (source.data_in(window) / data) +
               (upchirps > 0 ? own.upchirps * (source.upchirps.shared(window) / upchirps) : 0) +
               own.boundary * source.boundaries_in(window);
      };
      const double quiet = part_of(alone), more = std::max(part_of(met) - quiet, 0.0);
      cover = either(cover, guess_chance(quiet + source.noisy.shared(window) * more));
    });
  }

  // A same-SF interferer's data or upchirps, whose errors share its offset.
  double run_hazard(const Source& source, bool upchirps) {
    const auto exposed = [&](Span window) {
      return upchirps ? source.upchirps.shared(window) : source.data_in(window);
    };
    each_symbol(source.covered, [&](double& cover, Span window) { cover = exposed(window); });
    const double most = exposed(collision_.frame);
    const double mendable =
        blocks_.symbols < mending_symbols ? exposed({0, mending_symbols}) : most;

    // The run's hazard after decoding, and the mean hazard of one of its symbols before.
    const auto decoded = [&](Noise under) -> std::pair<double, double> {
      double each = slight;
      if (mendable > 0 || most < long_run) {
        each = collision_.link.tabulated(under.snr_db, severity_slot + upchirps, source.lambda_cfo,
                                         mendable, source.sir_db);
      }
      if (each <= least_severity) return {0, 0};
      const double blocks = added_hazard(guess_chance(each));
      const double length = std::min(blocks / each, most);
      const double whole =
          collision_.look_up(source, under, upchirps, std::max(length, 1.0), source.sir_db);
      if (length >= 1) return {whole, whole / length};
      const double part = std::min(std::expm1(-blocks) / std::expm1(-each), most);
      return {-std::log1p(part * std::expm1(-whole)), whole};
    };
    auto [hazard, mean] = decoded(collision_.noise);
    const Noise noisier = collision_.noise_with(source);
    if (noisier.snr_db != collision_.noise.snr_db) {
      const auto [met, met_mean] = decoded(noisier);
      hazard += source.noisy_share * std::max(met - hazard, 0.0);
      mean += source.noisy_share * std::max(met_mean - mean, 0.0);
    }
    absorb(guess_chance(mean));
    return hazard;
  }

  const Collision& collision_;
  const Blocks& blocks_;
  std::vector<double> guesses_, cover_;  // for each symbol: its risk so far, and its next exposure
};

}  // namespace phymodel::detail
