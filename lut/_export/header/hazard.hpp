// Interpolate a table's hazards: a port of phymodel/_lookup/hazard.py.
//
// A hazard is −ln(1 − chance of loss), so those of independent causes add. Below, N is 2^SF, h₀ the
// hazard of one symbol in noise alone, and H_I what an interferer over `length` symbols adds to it.
// A lookup that the table does not cover throws std::invalid_argument.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>

#include "checks.hpp"
#include "layout.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr double ln_2 = 0.6931471805599453, ln_amplitude_per_db = 0.11512925464970229;
// From this hazard on, the chance of loss rounds to 1.
inline constexpr double certain_hazard = 40, log_certain_hazard = 3.6888794541139363;
inline constexpr double stored_zero = 1.001 * 0x1p-100;  // A table's smallest value stands for 0.

// The SNR, from the noise's power over the wanted frame's.
inline double snr_db_of(double noise_power) {
  return -std::log(noise_power) / (2 * ln_amplitude_per_db);
}

// An SNR, and h₀ at that SNR.
struct Noise {
  double snr_db, hazard;
};

// The lookups for one way to detect symbols: one receiver, at one SF and phase error.
class Detector {
 public:
  Detector(const PackedTable& table, const Frame& frame)
      : coherent(frame.receiver == Receiver::coherent),
        sf(frame.sf),
        table_(table),
        descriptors_(table.descriptors.data() + descriptor_place(coherent, sf, 0)),
        integers_(table.integers.data()),
        reals_(table.reals.data()),
        values_(table.values.data()),
        phase_std_rad_(frame.phase_std_rad) {}

  const bool coherent;
  const int sf;

  Noise noise_at(double snr_db) const { return {snr_db, noise_hazard(snr_db)}; }

  // Look up h₀. Below the lowest SNR it tends to ln N, the hazard of a random symbol.
  double noise_hazard(double snr_db) const {
    const std::int32_t* grid = grid_of(noise_slot);
    const Bracket snr = locate(grid, SnrAxis, snr_db);
    int place = grid[GridStart] + snr.node;
    double log_hazard = 0;
    if (phase_std_rad_ == 0) {
      log_hazard = between(place, 1, snr.weight);
    } else {
      const Bracket phase = locate(grid, PhaseAxis, phase_std_rad_);
      place += phase.node * grid[PhaseStride];
      log_hazard = between(place, 1, snr.weight);
      const int next_phase = place + step(grid[PhaseStride], phase.weight);
      log_hazard += phase.weight * (between(next_phase, 1, snr.weight) - log_hazard);
    }
    const double hazard = from_log(log_hazard), ln_n = sf * ln_2;
    const double below_db = snr_db - axis(grid, SnrAxis)[FirstNode];
    if (below_db < 0) return ln_n + (hazard - ln_n) * std::exp(below_db * ln_amplitude_per_db);
    return hazard;
  }

  // Look up H_I. The `slot` says what the interferer sends, and at which SF. `cfo` is its carrier
  // offset in bins, or empty for the mean over all offsets.
  double interferer_hazard(Noise noise, int slot, std::optional<double> cfo, double length,
                           double sir_db) const {
    if (length <= 0 || sir_db == inf) return 0;
    const std::int32_t* grid = grid_of(slot);
    const double symbols = std::max(length, 1.0), ln_n = sf * ln_2;
    const Bracket snr = locate(grid, SnrAxis, noise.snr_db);
    const auto [log_low, log_high] = read_cell(grid, snr, cfo, std::log(symbols), sir_db);
    const double* cell = axis(grid, SnrAxis) + Cells + cell_size * snr.node;
    const double node_db = cell[CellNode];
    double hazard = 0;
    if (log_high <= log_low || log_low >= log_certain_hazard) {
      hazard = from_log(log_low + snr.weight * (log_high - log_low));
    } else {
      // H_I rises with the SNR as the interferer takes over symbols that the noise lost before.
      // That part follows the curve of h₀, so that the sum rises only where the nodes do.
      const double noise_low = noise_hazard(node_db);
      const double noise_fall = noise_low - noise_hazard(cell[cell_size + CellNode]);
      hazard = from_log(log_low);
      double rise = from_log(log_high) - hazard;
      const double taken_over = std::min(rise, symbols * noise_fall);
      if (taken_over > 0) {
        hazard += taken_over * (noise_low - noise.hazard) / noise_fall;
        rise -= taken_over;
      }
      hazard += rise * snr.weight;
    }

    // Past the grid, H_I tends to that of random symbols, length·(ln N − h₀), or else to 0.
    const double headroom = std::max(ln_n - noise.hazard, 0.0);
    if (noise.snr_db < node_db) hazard *= headroom / (ln_n - noise_hazard(node_db));
    const double below_db = sir_db - axis(grid, SirAxis)[FirstNode];
    const double above_db = sir_db - axis(grid, SirAxis)[LastNode];
    if (below_db < 0) {
      hazard -= std::max(symbols * headroom - hazard, 0.0) *
                std::expm1(below_db * ln_amplitude_per_db);
    } else if (above_db > 0) {
      hazard *= std::exp(-2 * above_db * ln_amplitude_per_db);
    }
    // A length under 1 is taken as the chance that one whole symbol is covered.
    return length < 1 ? -std::log1p(length * std::expm1(-hazard)) : hazard;
  }

  // Interpolate a grid of severities or of missed preambles. Past its edges it stays level.
  double tabulated(double snr_db, int slot, std::optional<double> cfo, double length,
                   double sir_db) const {
    const std::int32_t* grid = grid_of(slot);
    const Bracket snr = locate(grid, SnrAxis, snr_db);
    const double longest = axis(grid, LengthAxis)[LastNode];
    const double log_length = std::min(std::log(std::max(length, 1.0)), longest);
    const auto [low, high] = read_cell(grid, snr, cfo, log_length, sir_db);
    return std::exp(low + snr.weight * (high - low));
  }

 private:
  // Where a value lies on an axis: the node at or below it, and the weight of the next node.
  struct Bracket {
    int node;
    double weight;
  };

  [[noreturn]] static void uncovered(const std::string& what) {
    throw std::invalid_argument("these tables do not cover this " + what);
  }

  static double from_log(double log_hazard) {
    return std::max(std::exp(log_hazard) - stored_zero, 0.0);
  }

  // The step in `values` to the next node. With no weight it is 0, since there may be no node.
  static int step(int stride, double weight) { return weight > 0 ? stride : 0; }

  // The descriptor of the grid in this slot.
  const std::int32_t* grid_of(int slot) const {
    const std::int32_t* grid = descriptors_ + slot * descriptor_size;
    if (grid[GridStart] < 0) refuse_absent(slot);
    return grid;
  }

  [[noreturn]] void refuse_absent(int slot) const {
    table_.require_sf(sf);
    if (slot < noise_slot) table_.require_sf(min_sf + slot % sf_count);
    if (table_.version == 1 && slot > noise_slot) {
      uncovered(std::string("call: ") + export_again + ", with --table");
    }
    uncovered("sf and receiver");
  }

  // The `AxisItem`s of one of a grid's axes.
  const double* axis(const std::int32_t* grid, DescriptorField field) const {
    return reals_ + integers_[grid[field]];
  }

  // Find x on one of a grid's axes. The weight is 0 on a node and past either end node.
  Bracket locate(const std::int32_t* grid, DescriptorField field, double x) const {
    static constexpr const char* names[] = {"",       "phase_std_rad", "lambda_cfo", "n_interfered",
                                            "sir_db", "snr_db"};
    const double* items = axis(grid, field);
    if (!(items[Lowest] <= x && x <= items[Highest])) uncovered(names[field]);
    x = std::min(std::max(x, items[FirstNode]), items[LastNode]);
    const int guide_step = static_cast<int>((x - items[FirstNode]) * items[GuideScale]);
    int node = integers_[grid[field] + guide_start + guide_step];
    while (x >= items[Cells + cell_size * (node + 1)]) ++node;
    const double* cell = items + Cells + cell_size * node;
    const double share = (x - cell[CellNode]) * cell[InverseWidth];
    return {node, share - cell[Bend] * share * (1 - share)};
  }

  // Interpolate linearly between two of the `values`.
  double between(int place, int stride, double weight) const {
    const double low = values_[place];
    return low + weight * (values_[place + step(stride, weight)] - low);
  }

  // Interpolate ln H on all axes but the SNR, at the SNR node below and at the one above.
  std::array<double, 2> read_cell(const std::int32_t* grid, Bracket snr,
                                  std::optional<double> offset, double log_length,
                                  double sir_db) const {
    if (!offset && grid[CfoAverage] < 0) uncovered("average over lambda_cfo");
    const Bracket cfo = offset ? locate(grid, CfoAxis, std::abs(*offset - std::rint(*offset)))
                               : Bracket{grid[CfoAverage], 0};
    const Bracket phase = locate(grid, PhaseAxis, phase_std_rad_);
    const Bracket sir = locate(grid, SirAxis, sir_db);
    Bracket length = locate(grid, LengthAxis, log_length);
    const double* lengths = axis(grid, LengthAxis);
    if (log_length > lengths[LastNode] && length.node > 0) {
      --length.node;  // A very long preamble continues the last cell's power law.
      const double low = lengths[Cells + cell_size * length.node];
      length.weight = (log_length - low) / (lengths[LastNode] - low);
    }
    const int corner =
        grid[GridStart] + length.node * grid[LengthStride] + sir.node * grid[SirStride];
    const int longer = step(grid[LengthStride], length.weight), next_snr = step(1, snr.weight);
    std::array<double, 2> logs{};
    for (int i = 0; i < (phase.weight > 0 ? 2 : 1); ++i) {
      for (int j = 0; j < (cfo.weight > 0 ? 2 : 1); ++j) {
        const double weight =
            (i ? phase.weight : 1 - phase.weight) * (j ? cfo.weight : 1 - cfo.weight);
        const int place = corner + (phase.node + i) * grid[PhaseStride] +
                          (cfo.node + j) * grid[CfoStride] + snr.node;
        const double short_weight = weight * (1 - length.weight);
        const double long_weight = weight * length.weight;
        logs[0] += short_weight * between(place, grid[SirStride], sir.weight);
        logs[0] += long_weight * between(place + longer, grid[SirStride], sir.weight);
        logs[1] += short_weight * between(place + next_snr, grid[SirStride], sir.weight);
        logs[1] += long_weight * between(place + longer + next_snr, grid[SirStride], sir.weight);
      }
    }
    return logs;
  }

  const PackedTable& table_;
  const std::int32_t* descriptors_;
  const std::int32_t* integers_;
  const double* reals_;
  const float* values_;
  double phase_std_rad_;
};

}  // namespace phymodel::detail
