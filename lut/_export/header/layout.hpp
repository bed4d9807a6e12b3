// A table in memory: a port of phymodel/_lookup/layout.py, which describes its arrays.

#pragma once

#include <array>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "checks.hpp"
#include "receivers.hpp"

namespace phymodel::detail {

// The fitted constants of the collision rule, for one receiver. docs/model.md explains them.
struct Calibration {
  double leak, other_sf_leak, sweep_leak, rival_noise, meeting_bins, meeting_share;
};

// Each receiver and SF has one slot for each cause of errors. The first eight are for an
// interferer's data at SF5 to SF12, and the next eight for its upchirps.
inline constexpr int first_upchirp_slot = sf_count, noise_slot = 2 * sf_count;
inline constexpr int first_severity_slot = noise_slot + 1;  // of same-SF data, and of upchirps
// Each kind of synchronisation has three slots for missed preambles.
inline constexpr int first_single_slot = first_severity_slot + 2;
inline constexpr int first_parallel_slot = first_single_slot + 3, slots = first_parallel_slot + 3;

// The fields of the descriptor that each slot has for its grid.
enum DescriptorField {
  GridStart,
  PhaseAxis,
  CfoAxis,
  LengthAxis,
  SirAxis,
  SnrAxis,
  PhaseStride,
  CfoStride,
  LengthStride,
  SirStride,
  CfoAverage
};
inline constexpr int descriptor_size = 11;

// An axis's items in `reals`. From `Cells` on, each node has a cell of `cell_size` numbers.
enum AxisItem { Lowest, Highest, FirstNode, LastNode, GuideScale, Cells };
enum CellItem { CellNode, InverseWidth, Bend };
inline constexpr int cell_size = 3;
inline constexpr int guide_start = 2;  // within an axis's record in `integers`

inline constexpr int descriptor_place(bool coherent, int sf, int slot) {
  return (((coherent ? sf_count : 0) + sf - min_sf) * slots + slot) * descriptor_size;
}

inline constexpr const char* export_again = "run `lut export --format cpp` again";

// All that a table file holds.
struct PackedTable {
  std::string identity;
  int version = 0;
  int lowest_sf = first_long_sf, highest_sf = max_sf;  // for which the file has slots
  // These are copied from `integers` to their `descriptor_place`, whichever SFs the file holds.
  std::vector<std::int32_t> descriptors;
  std::vector<std::int32_t> integers;
  std::vector<double> reals;
  std::vector<float> values;
  // The next two are for the non-coherent receiver, and then for the coherent one. A version 1
  // file has the constants of another rule, so it keeps these.
  std::array<Calibration, 2> fit{{{0.41, 0.92, 0.44, 0.2, 1.5, 0.66},
                                  {0.0, 0.84, 0.56, 0.19, 2.8, 0.63}}};
  std::array<Offsets, 2> parallel{};  // for `Synchronisation::parallel`
  std::vector<ReceiverRecord> receivers;

  void require_sf(int sf) const {
    if (sf >= lowest_sf && sf <= highest_sf) return;
    throw std::invalid_argument("this table file holds " + sf_range(lowest_sf, highest_sf) +
                                ", and not SF" + std::to_string(sf) + ": " + export_again);
  }
};

}  // namespace phymodel::detail
