// A table in memory: a port of phymodel/_lookup/layout.py.

#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace phymodel::detail {

struct Calibration {
  double leak, other_sf_leak, sweep_leak, rival_noise, meeting_bins, meeting_share;
};

// What is added to a frame's SNR, by its SF, and to an SIR, by its SF and the interferer's.
struct Offsets {
  std::array<double, 6> snr_db;
  std::array<std::array<double, 6>, 6> sir_db;
};

// The arrays that phymodel/_lookup/layout.py describes, and the places of their fields.
struct Table {
  std::string identity;
  std::vector<std::int32_t> index;
  std::vector<double> reals;
  std::vector<float> values;
  // A version 1 file has these many slots, and the constants of another rule, so it gets these.
  int slots = 13;
  std::array<Calibration, 2> fit{{{0.41, 0.92, 0.44, 0.2, 1.5, 0.66},
                                  {0.0, 0.84, 0.56, 0.19, 2.8, 0.63}}};
  Offsets chip{};
  std::array<Offsets, 2> parallel{};
};

inline constexpr int sf_count = 6, header = 11;
inline constexpr int preamble_slot = 6, noise_slot = 12, severity_slot = 13;
inline constexpr int single_slot = 15, parallel_slot = 18, slots = 21;
enum Field {
  Start,
  Phase,
  Cfo,
  Length,
  Sir,
  Snr,
  PhaseStride,
  CfoStride,
  LengthStride,
  SirStride,
  CfoAverage
};
enum Item { Lowest, Highest, First, Last, Scale, Cells };

}  // namespace phymodel::detail
