// A radio's settings, and its verdicts.

#pragma once

#include <cstdint>
#include <optional>

namespace phymodel {

enum class Model { sx1301, noncoherent, coherent };
enum class Synchronisation { ideal, single, parallel };
enum class Outcome {
  delivered,
  out_of_range,
  gateway_transmitting,
  no_demodulator,
  noise,
  interference,
  receiver_busy,
  short_preamble,
  ignored
};

// The arguments of Python's GatewayRadio.
struct RadioSettings {
  Model receiver = Model::sx1301;
  std::optional<Synchronisation> synchronisation = {};  // empty: single for the chip, else ideal
  double takeover_symbols = 5;
  bool decoding = true;
  int demodulators = 8;
  double noise_figure_db = 6;
  double phase_std_rad = 0;
  double detection_margin_db = 6;
  std::uint64_t seed = 0;
  int extra_demodulators = 0;
  std::optional<int> wide_demodulators = {};  // empty: wide frames use the others
  std::optional<int> sync_word = {};          // empty: any
};

// What a node listens to. Only `sf` must be set.
struct Tuning {
  int sf = 0;
  double frequency_hz = 868.1e6;
  double bandwidth_hz = 125e3;
  std::optional<int> sync_word = {};  // empty: any
  bool inverted = false;
};

}  // namespace phymodel
