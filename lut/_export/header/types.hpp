// The frames that a caller describes.

#pragma once

#include <limits>
#include <optional>

#ifdef __FAST_MATH__
#error "phymodel.hpp needs IEEE infinities and NaN: compile this file without -ffast-math"
#endif

namespace phymodel {

inline constexpr double inf = std::numeric_limits<double>::infinity();
// The default of a field that must be set. It is NaN, which every check refuses.
inline constexpr double unset = std::numeric_limits<double>::quiet_NaN();

// The paper's two receivers (its section II). The non-coherent one picks the DFT bin of the largest
// magnitude. The coherent one knows the frame's phase, and picks that of the largest real part.
enum class Receiver { noncoherent, coherent };

// A wanted frame that any wrong symbol loses, as in the paper. The first three fields must be set.
struct Frame {
  int sf = 0;             // the spreading factor, 5 to 12
  double snr_db = unset;  // its power over that of the noise within the LoRa bandwidth
  int n_symbols = 0;      // its length after the preamble, 1 to 1024
  Receiver receiver = Receiver::noncoherent;
  double phase_std_rad = 0;  // the deviation of the coherent receiver's phase error, 0 to 0.4
};

// The rate of the Hamming code. 4/7 and 4/8 correct one bit in each codeword, and the others none.
enum class CodingRate { cr4_5 = 5, cr4_6, cr4_7, cr4_8 };

// A wanted frame that is decoded. The first three fields must be set.
struct Packet {
  int sf = 0;             // the spreading factor, 5 to 12
  double snr_db = unset;  // its power over that of the noise within the LoRa bandwidth
  int phy_bytes = -1;     // the size of its PHY payload, 0 to 255
  CodingRate coding_rate = CodingRate::cr4_5;
  Receiver receiver = Receiver::noncoherent;
  double phase_std_rad = 0;       // as for a Frame
  double bandwidth_hz = 125e3;    // 7,800 to 500,000; it decides only the default of `ldro`
  bool crc = true;                // whether a CRC of two bytes follows the payload
  bool explicit_header = true;    // whether a header precedes it
  std::optional<bool> ldro = {};  // low-data-rate optimisation; if empty, on for symbols over 16 ms
};

// Another frame on the same channel and bandwidth. The first three fields must be set.
struct Interferer {
  // These are in symbols of the wanted frame, whose first symbol after the preamble starts at 0.
  // They may lie outside that frame.
  double start = unset;
  double end = unset;
  double sir_db = unset;       // the wanted frame's power over this one's
  std::optional<int> sf = {};  // 5 to 12; if empty, the wanted frame's
  // Its carrier's offset, in DFT bins of the wanted frame. If empty, the result is the mean.
  std::optional<double> lambda_cfo = {};
  // How many of its own symbols, from `start` on, are preamble. LoRaWAN has 12.25.
  double preamble_symbols = 0;
};

// A frame as one radio hears it, from the start of its preamble. The first four fields must be set.
struct Transmission {
  double start_s = unset;
  double end_s = unset;
  double rssi_dbm = unset;        // its own power at the receiver, without the noise
  int sf = 0;                     // the spreading factor, 5 to 12
  double bandwidth_hz = 125e3;    // 7,800 to 500,000
  double frequency_hz = 868.1e6;  // of its carrier
  int preamble = 8;               // its number of upchirps, 1 to 65,535
  // The next five are those of a Packet, and matter only to a frame that is decoded.
  std::optional<int> phy_bytes = {};  // if empty, the most that fit its length
  CodingRate coding_rate = CodingRate::cr4_5;
  bool crc = true;
  bool explicit_header = true;
  std::optional<bool> ldro = {};
  std::optional<int> sync_word = {};  // 0 to 255; if empty, whichever the radio listens for
  bool inverted = false;              // whether its chirps are, as those of LoRaWAN's downlinks
};

// What a NodeRadio listens for. Only `sf` must be set. The fields are as for a Transmission.
struct Tuning {
  int sf = 0;
  double frequency_hz = 868.1e6;
  double bandwidth_hz = 125e3;
  std::optional<int> sync_word = {};  // if empty, any
  bool inverted = false;
};

}  // namespace phymodel
