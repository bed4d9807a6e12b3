// phymodel: LoRa frame error rates that agree with the waveform. C++17, standard library only.
//
//   const phymodel::Tables tables("phymodel.tables");    // from `lut export --format cpp DIR`
//   phymodel::Frame frame;
//   frame.sf = 7; frame.snr_db = -8; frame.n_symbols = 20;
//   double fer = tables.fer(frame, /*sir_db=*/3);
//
// Names, units and results are those of the Python package. A Tables never changes once loaded,
// so threads may share it. Bad arguments throw std::invalid_argument, and a bad file
// std::runtime_error. Do not compile with -ffast-math: infinite SIRs and SNRs are valid.

#ifndef PHYMODEL_HPP
#define PHYMODEL_HPP

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <limits>
#include <optional>
#include <sstream>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

#ifdef __FAST_MATH__
#error "phymodel.hpp needs IEEE infinities and NaN: compile this file without -ffast-math"
#endif

namespace phymodel {

inline constexpr double inf = std::numeric_limits<double>::infinity();
inline constexpr double unset = std::numeric_limits<double>::quiet_NaN();

enum class Receiver { noncoherent, coherent };

// The wanted frame. The first three fields must be set.
struct Frame {
  int sf = 0;               // 7 to 12
  double snr_db = unset;    // in the LoRa bandwidth
  int n_symbols = 0;        // after the preamble, 1 to 1024
  Receiver receiver = Receiver::noncoherent;
  double phase_std_rad = 0;  // coherent only, 0 to 0.4
};

// Another frame on the same channel and bandwidth. The first three fields must be set.
struct Interferer {
  double start = unset;  // in symbols of the wanted frame; 0 is its first after the preamble
  double end = unset;
  double sir_db = unset;
  std::optional<int> sf = {};             // empty: the wanted frame's
  std::optional<double> lambda_cfo = {};  // in bins of the wanted frame; empty: averaged
  double preamble_symbols = 0;            // of its own, from `start`; 12.25 in LoRaWAN
};

// A frame as a gateway hears it, preamble included. The first four fields must be set.
struct Transmission {
  double start_s = unset;
  double end_s = unset;
  double rssi_dbm = unset;
  int sf = 0;
  double bandwidth_hz = 125e3;
  double frequency_hz = 868.1e6;
  int preamble = 8;  // upchirps
};

namespace detail {

// ---- Checks ------------------------------------------------------------------------------------

inline constexpr int min_sf = 7, max_sf = 12, max_symbols = 1024;
inline constexpr double largest = std::numeric_limits<double>::max(), max_position = 1e7;

[[noreturn]] inline void refuse(const char* name, double value, double low, double high) {
  std::ostringstream text;
  text << name << " must be ";
  if (high >= largest) {
    text << (high == inf ? "a number" : "a finite number");
  } else {
    text << low << " to " << high;
  }
  text << ", got " << value;
  throw std::invalid_argument(text.str());
}

inline void check(const char* name, double value, double low, double high) {
  if (!(value >= low && value <= high)) refuse(name, value, low, high);
}

inline void check(const Frame& frame) {
  const bool coherent = frame.receiver == Receiver::coherent;
  check("sf", frame.sf, min_sf, max_sf);
  check("snr_db", frame.snr_db, -inf, inf);
  check("n_symbols", frame.n_symbols, 1, max_symbols);
  check(coherent ? "phase_std_rad" : "phase_std_rad of the noncoherent receiver",
        frame.phase_std_rad, 0, coherent ? 0.4 : 0);
}

inline void check(const Interferer& one) {
  check("start", one.start, -max_position, max_position);
  check("end", one.end, one.start, max_position);
  check("sir_db", one.sir_db, -inf, inf);
  check("sf", one.sf.value_or(min_sf), min_sf, max_sf);
  check("lambda_cfo", one.lambda_cfo.value_or(0), -largest, largest);
  check("preamble_symbols", one.preamble_symbols, 0, max_position);
}

inline void check(const Transmission& one) {
  check("start_s", one.start_s, -largest, largest);
  check("end_s", one.end_s, -largest, largest);
  if (one.end_s <= one.start_s) throw std::invalid_argument("end_s must lie after start_s");
  check("rssi_dbm", one.rssi_dbm, -largest, largest);
  check("sf", one.sf, min_sf, max_sf);
  check("bandwidth_hz", one.bandwidth_hz, 7800, 500e3);
  check("frequency_hz", one.frequency_hz, 1e6, 1e11);
  check("preamble", one.preamble, 1, 65535);
}

// ---- The table file ----------------------------------------------------------------------------

inline constexpr std::uint32_t format_version = 1, max_values = 100000000;

// The arrays that phymodel/_lookup/layout.py describes, and the places of their fields.
struct Table {
  std::string identity;
  std::vector<std::int32_t> index;
  std::vector<double> reals;
  std::vector<float> values;
};

inline constexpr int sf_count = 6, preamble_slot = 6, noise_slot = 12, slots = 13;
inline constexpr int header = 11, constants = 9;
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
enum Constant { Edge, OtherEdge, Leak, OtherLeak, Rival, Hits, Depth, DeepHits, Mutual };

class Reader {
 public:
  explicit Reader(const std::string& path) : path_(path) {
    std::ifstream file(path, std::ios::binary);
    if (!file) fail("cannot be opened");
    fill(file, 20);
    if (bytes_.compare(0, 8, "PHYMODEL") != 0) {
      fail("is not a table from `lut export --format cpp`");
    }
    at_ = 8;
    const std::uint64_t version = number(4), size = number(4), checksum = number(4);
    if (version > format_version) {
      fail("has the newer format version " + std::to_string(version) +
           ": use the phymodel.hpp that was exported with it");
    }
    if (version == 0 || size > 6ull * max_values) fail("is damaged: its header is impossible");
    fill(file, size + 1);
    if (bytes_.size() < size) fail("is truncated");
    if (bytes_.size() > size || crc32() != checksum) fail("is damaged: its checksum is wrong");
  }

  Table table() {
    Table table;
    for (int i = 0; i < 32; ++i) table.identity += static_cast<char>(number(1));
    table.index.resize(count(4));
    table.reals.resize(count(8));
    const std::size_t values = count(1), grids = count(12);
    table.values.reserve(values);
    for (auto& entry : table.index) entry = as<std::int32_t, std::uint32_t>(number(4));
    for (auto& entry : table.reals) entry = as<double, std::uint64_t>(number(8));
    for (std::size_t i = 0; i < grids; ++i) read_grid(table.values);
    if (at_ != bytes_.size() || table.values.size() != values ||
        table.index.size() < 2 * sf_count * slots * header || table.reals.size() < 2 * constants) {
      fail("is damaged: its sizes disagree");
    }
    return table;
  }

 private:
  [[noreturn]] void fail(const std::string& why) const {
    throw std::runtime_error(path_ + " " + why);
  }

  void fill(std::ifstream& file, std::uint64_t size) {
    bytes_.resize(static_cast<std::size_t>(size));
    file.read(bytes_.data(), static_cast<std::streamsize>(size));
    bytes_.resize(static_cast<std::size_t>(file.gcount()));
    at_ = 0;
  }

  std::uint32_t crc32() const {
    std::array<std::uint32_t, 256> steps{};
    for (std::uint32_t i = 0; i < 256; ++i) {
      steps[i] = i;
      for (int bit = 0; bit < 8; ++bit) steps[i] = (steps[i] >> 1) ^ (steps[i] & 1) * 0xEDB88320u;
    }
    std::uint32_t crc = ~0u;
    for (char byte : bytes_) {
      crc = (crc >> 8) ^ steps[(crc ^ static_cast<unsigned char>(byte)) & 255];
    }
    return ~crc;
  }

  std::uint64_t number(std::size_t size) {  // little-endian
    if (bytes_.size() - at_ < size) fail("is truncated");
    std::uint64_t value = 0;
    for (std::size_t i = 0; i < size; ++i) {
      value |= std::uint64_t{static_cast<unsigned char>(bytes_[at_++])} << (8 * i);
    }
    return value;
  }

  std::size_t count(std::size_t least_bytes_each) {
    const std::uint64_t value = number(4);
    if (value * least_bytes_each > bytes_.size()) fail("is damaged: its sizes disagree");
    return static_cast<std::size_t>(value);
  }

  template <class To, class Bits>
  static To as(std::uint64_t value) {
    const Bits bits = static_cast<Bits>(value);
    To result;
    std::memcpy(&result, &bits, sizeof result);
    return result;
  }

  void read_grid(std::vector<float>& values) {
    const std::size_t size = count(1), row = count(1), shift = number(4) & 31;
    if (row == 0) fail("is damaged: its sizes disagree");
    std::vector<std::uint64_t> steps(row);
    std::uint64_t bits = 0;
    for (std::size_t i = 0; i < size; ++i) {
      std::uint64_t code = 0, byte = 128;
      for (int place = 0; byte > 127 && place < 64; place += 7) {
        byte = number(1);
        code |= (byte & 127) << place;
      }
      bits += steps[i % row] += (code >> 1) ^ (0 - (code & 1));
      const double hazard = as<float, std::uint32_t>(bits << shift);
      values.push_back(static_cast<float>(std::log(hazard)));
    }
  }

  std::string path_, bytes_;
  std::size_t at_ = 0;
};

// ---- Hazards, −ln(1 − FER): the twin of phymodel/_lookup/hazard.py ------------------------------

inline constexpr double ln_2 = 0.6931471805599453, ln_amplitude_per_db = 0.11512925464970229;
inline constexpr double certain = 40, log_certain = 3.6888794541139363, zero = 1.001 * 0x1p-100;

// One receiver at one SF and phase error.
class Link {
 public:
  Link(const Table& table, const Frame& frame)
      : index_(table.index.data()),
        reals_(table.reals.data()),
        values_(table.values.data()),
        coherent_(frame.receiver == Receiver::coherent),
        sf_(frame.sf),
        phase_(frame.phase_std_rad) {}

  double fit(int constant) const { return reals_[coherent_ * constants + constant]; }

  // Of one symbol in noise alone.
  double noise_hazard(double snr_db) const {
    const std::int32_t* grid = find(noise_slot);
    const Step snr = locate(grid, Snr, snr_db);
    int place = grid[Start] + snr.node;
    double log_hazard = 0;
    if (phase_ == 0) {
      log_hazard = between(place, 1, snr.weight);
    } else {
      const Step phase = locate(grid, Phase, phase_);
      place += phase.node * grid[PhaseStride];
      log_hazard = between(place, 1, snr.weight);
      const double above = between(place + grid[PhaseStride] * (phase.weight > 0), 1, snr.weight);
      log_hazard += phase.weight * (above - log_hazard);
    }
    const double hazard = from_log(log_hazard), guess = sf_ * ln_2;
    const double below_db = snr_db - axis(grid, Snr)[First];
    if (below_db < 0) return guess + (hazard - guess) * std::exp(below_db * ln_amplitude_per_db);
    return hazard;
  }

  // What an interferer over `length` symbols adds to the hazard `noise` of each symbol.
  double interferer_hazard(double snr_db, double noise, int slot, std::optional<double> cfo,
                           double length, double sir_db) const {
    if (length <= 0 || sir_db == inf) return 0;
    const std::int32_t* grid = find(slot);
    const double symbols = std::max(length, 1.0), guess = sf_ * ln_2;
    const Step snr = locate(grid, Snr, snr_db);
    const auto [log_low, log_high] = read_cell(grid, snr, cfo, std::log(symbols), sir_db);
    const double* nodes = axis(grid, Snr) + Cells + 3 * snr.node;
    double hazard = 0;
    if (log_high <= log_low || log_low >= log_certain) {
      hazard = from_log(log_low + snr.weight * (log_high - log_low));
    } else {
      const double noise_low = noise_hazard(nodes[0]), fall = noise_low - noise_hazard(nodes[3]);
      hazard = from_log(log_low);
      double rise = from_log(log_high) - hazard;
      const double taken_over = std::min(rise, symbols * fall);
      if (taken_over > 0) {
        hazard += taken_over * (noise_low - noise) / fall;
        rise -= taken_over;
      }
      hazard += rise * snr.weight;
    }

    const double room = std::max(guess - noise, 0.0);
    if (snr_db < nodes[0]) hazard *= room / (guess - noise_hazard(nodes[0]));
    const double below_db = sir_db - axis(grid, Sir)[First];
    const double above_db = sir_db - axis(grid, Sir)[Last];
    if (below_db < 0) {
      hazard -= std::max(symbols * room - hazard, 0.0) * std::expm1(below_db * ln_amplitude_per_db);
    } else if (above_db > 0) {
      hazard *= std::exp(-2 * above_db * ln_amplitude_per_db);
    }
    return length < 1 ? -std::log1p(length * std::expm1(-hazard)) : hazard;
  }

 private:
  struct Step {
    int node;
    double weight;  // of the next node
  };

  [[noreturn]] static void uncovered(const std::string& what) {
    throw std::invalid_argument("these tables do not cover this " + what);
  }

  static double from_log(double log_hazard) { return std::max(std::exp(log_hazard) - zero, 0.0); }

  const std::int32_t* find(int slot) const {
    const std::int32_t* grid =
        index_ + ((coherent_ * sf_count + sf_ - min_sf) * slots + slot) * header;
    if (grid[Start] < 0) uncovered("sf and receiver");
    return grid;
  }

  const double* axis(const std::int32_t* grid, Field field) const {
    return reals_ + index_[grid[field]];
  }

  Step locate(const std::int32_t* grid, Field field, double x) const {
    static constexpr const char* names[] = {"",       "phase_std_rad", "lambda_cfo", "n_interfered",
                                            "sir_db", "snr_db"};
    const double* head = axis(grid, field);
    if (!(head[Lowest] <= x && x <= head[Highest])) uncovered(names[field]);
    x = std::min(std::max(x, head[First]), head[Last]);
    int node = index_[grid[field] + 2 + static_cast<int>((x - head[First]) * head[Scale])];
    while (x >= head[Cells + 3 * node + 3]) ++node;
    const double* cell = head + Cells + 3 * node;
    const double share = (x - cell[0]) * cell[1];
    return {node, share - cell[2] * share * (1 - share)};
  }

  double between(int place, int stride, double weight) const {
    const double low = values_[place];
    return low + weight * (values_[place + stride * (weight > 0)] - low);
  }

  // The log hazard at the SNR nodes below and above.
  std::array<double, 2> read_cell(const std::int32_t* grid, Step snr, std::optional<double> offset,
                                  double log_length, double sir_db) const {
    if (!offset && grid[CfoAverage] < 0) uncovered("average over lambda_cfo");
    const Step cfo = offset ? locate(grid, Cfo, std::abs(*offset - std::rint(*offset)))
                            : Step{grid[CfoAverage], 0};
    const Step phase = locate(grid, Phase, phase_), sir = locate(grid, Sir, sir_db);
    Step length = locate(grid, Length, log_length);
    const double* lengths = axis(grid, Length);
    if (log_length > lengths[Last] && length.node > 0) {
      const double low = lengths[Cells + 3 * --length.node];
      length.weight = (log_length - low) / (lengths[Last] - low);
    }
    const int corner = grid[Start] + length.node * grid[LengthStride] + sir.node * grid[SirStride];
    const int longer = grid[LengthStride] * (length.weight > 0), step = snr.weight > 0;
    std::array<double, 2> logs{};
    for (int i = 0; i <= (phase.weight > 0); ++i) {
      for (int j = 0; j <= (cfo.weight > 0); ++j) {
        const double weight =
            (i ? phase.weight : 1 - phase.weight) * (j ? cfo.weight : 1 - cfo.weight);
        const int place = corner + (phase.node + i) * grid[PhaseStride] +
                          (cfo.node + j) * grid[CfoStride] + snr.node;
        const double of_short = weight * (1 - length.weight), of_long = weight * length.weight;
        logs[0] += of_short * between(place, grid[SirStride], sir.weight);
        logs[0] += of_long * between(place + longer, grid[SirStride], sir.weight);
        logs[1] += of_short * between(place + step, grid[SirStride], sir.weight);
        logs[1] += of_long * between(place + longer + step, grid[SirStride], sir.weight);
      }
    }
    return logs;
  }

  const std::int32_t* index_;
  const double* reals_;
  const float* values_;
  int coherent_, sf_;
  double phase_;
};

// ---- The collision rule: the twin of phymodel/_lookup/{source,collision}.py ---------------------

inline constexpr double negligible = 1e-3, faint_share = 0.01, deep = 1.3, least_overlap = 1e-9;
inline constexpr double sync_symbols = 4.25, downchirp_symbols = 2.25;

class Collision {
 public:
  Collision(const Table& table, const Frame& frame)
      : link_(table, frame), frame_(frame), noise_(link_.noise_hazard(frame.snr_db)) {}

  double hazard(const std::vector<Interferer>& interferers) const {
    std::vector<const Interferer*> order;
    for (const Interferer& one : interferers) {
      if (overlap(one.start, one.end) > least_overlap && one.sir_db < inf) order.push_back(&one);
    }
    std::sort(order.begin(), order.end(), [&](auto* a, auto* b) { return rank(*a) < rank(*b); });
    std::vector<Load> loads(order.size() > 1 ? static_cast<std::size_t>(frame_.n_symbols) : 0);
    double total = frame_.n_symbols * noise_;
    for (const Interferer* one : order) {
      if (total > certain) break;
      total += add(*one, loads);
    }
    return total;
  }

 private:
  struct Load {  // what the interferers so far have put on one symbol
    double power = 0, peak = 0, peak_power = 0;
  };
  struct Exposure {  // the frame's symbols that meet an interferer's data, and its upchirps
    double data, upchirps;
    double boundaries = 0;  // between its own symbols, if those are longer
  };

  static double bounded(double level_db) { return std::clamp(level_db, -300.0, 300.0); }
  static double amplitude(double below_db) {
    return std::exp(-bounded(below_db) * ln_amplitude_per_db);
  }
  int sf_of(const Interferer& one) const { return one.sf.value_or(frame_.sf); }

  double overlap(double start, double end) const {
    return std::max(std::min<double>(end, frame_.n_symbols) - std::max(start, 0.0), 0.0);
  }

  // Other SFs come first, and the weaker first. The rest breaks ties.
  std::tuple<double, double, double, double, int, double, double> rank(
      const Interferer& one) const {
    return {-(bounded(one.sir_db) + (sf_of(one) != frame_.sf) * 1000.0), one.start, one.end,
            one.sir_db, one.sf.value_or(0), one.lambda_cfo.value_or(inf), one.preamble_symbols};
  }

  Exposure exposure(const Interferer& one, double level) const {
    const bool same_sf = sf_of(one) == frame_.sf;
    const double spread =
        std::max(1 - link_.fit(OtherEdge) * std::sqrt(1 << frame_.sf) / level, 0.0);
    const double strength = same_sf ? std::max(1 - link_.fit(Edge) / level, 0.0) : spread;
    const double reach = strength / 2, preamble = one.preamble_symbols;
    const double covered =
        std::min(overlap(one.start - reach, one.end + reach),
                 overlap(one.start, one.end) / std::max(1 - strength, negligible));
    if (preamble == 0) return {covered, 0};
    const double last_up = one.start + std::ldexp(preamble - sync_symbols, sf_of(one) - frame_.sf);
    const double upchirps = overlap(one.start + 0.5, std::min(last_up, one.end) - 0.5);
    if (!same_sf) return {std::max(covered - upchirps, 0.0), upchirps};
    const double first_down = std::max(one.start + preamble - downchirp_symbols + reach, one.start);
    const double downchirps = overlap(first_down, std::min(one.start + preamble - reach, one.end));
    return {std::max(covered - upchirps - downchirps * (1 - spread), negligible * covered),
            upchirps};
  }

  double boundaries(const Interferer& one) const {
    const double length = std::ldexp(1.0, sf_of(one) - frame_.sf);
    if (length <= 1) return 0;
    const double first_data = one.start + one.preamble_symbols * length;
    const double sync = overlap(std::max(first_data - sync_symbols * length, one.start),
                                std::min(first_data, one.end));
    const double low = std::max(first_data + 0.5, 0.0);
    const double high = std::min<double>(one.end - 0.5, frame_.n_symbols);
    const auto until = [&](double time) {
      const double age = time - first_data + 0.5;
      return std::floor(age / length) + std::min(std::fmod(age, length), 1.0);
    };
    return sync / length + (high > low ? until(high) - until(low) : 0);
  }

  double source_hazard(const Interferer& one, Exposure met, double snr_db, double noise,
                       double sir_db) const {
    const auto look_up = [&](int first_slot, double length) {
      const int slot = first_slot + sf_of(one) - min_sf;
      return link_.interferer_hazard(snr_db, noise, slot, one.lambda_cfo, length, sir_db);
    };
    const double mean = look_up(0, met.data), hazard = mean + look_up(preamble_slot, met.upchirps);
    if (sf_of(one) <= frame_.sf || met.data <= 0) return hazard;
    const double usual = std::ldexp(met.data, frame_.sf - sf_of(one));
    const double each = std::clamp((mean - look_up(preamble_slot, met.data)) / usual, 0.0, 1.0);
    return std::max(hazard + (met.boundaries - usual) * each, 0.0);
  }

  // The hazard that `one` adds to those before it; it then joins them in `loads`.
  double add(const Interferer& one, std::vector<Load>& loads) const {
    const bool same_sf = sf_of(one) == frame_.sf;
    const double level = amplitude(one.sir_db), peak = same_sf ? level : 0;
    Exposure met = exposure(one, level);
    met.boundaries = boundaries(one);
    const double alone = source_hazard(one, met, frame_.snr_db, noise_, one.sir_db);
    const double faint = faint_share * (same_sf ? 1 : 1 << frame_.sf), squared = level * level;
    const double leak = link_.fit(same_sf ? Leak : OtherLeak);
    const double own_power = squared * (faint + leak * squared) / (faint + squared);

    double power = 0, squares = 0, peaks = 0, peak_power = 0;
    const double last = std::min(one.end, static_cast<double>(loads.size()));
    for (double symbol = std::floor(std::max(one.start, 0.0)); symbol < last; ++symbol) {
      Load& load = loads[static_cast<std::size_t>(symbol)];
      const double part = std::min(one.end, symbol + 1) - std::max(one.start, symbol);
      power += part * load.power;
      squares += part * load.power * load.power;
      peaks += part * load.peak;
      peak_power += part * load.peak_power;
      load.power += part * own_power;
      load.peak += part * peak;
      load.peak_power += part * peak * peak;
    }

    double total = alone, noisier_db = frame_.snr_db, noisier = noise_;
    const double noise_power = std::pow(amplitude(frame_.snr_db), 2);
    if (squares > negligible * noise_power * power) {
      const double mutual = 1 + (link_.fit(Mutual) - 1) * std::min(2 * squared / faint, 1.0);
      const double added = squares / power * (same_sf ? 1 : mutual);
      noisier_db = -std::log(noise_power + added) / (2 * ln_amplitude_per_db);
      noisier = link_.noise_hazard(noisier_db);
      const double span = overlap(one.start, one.end), rival = std::pow(std::min(peak, 1.0), 2);
      const double joint = source_hazard(one, met, noisier_db, noisier, one.sir_db) +
                           link_.fit(Rival) * rival * span * (noisier - noise_);
      total += std::max(joint - alone, 0.0) * power * power / (squares * span);
    }
    if (peak_power > negligible * peaks) {
      const double share = met.upchirps / (met.data + met.upchirps);
      const auto spared = [&](double depth) {
        const double left = std::max(1 - depth * peak_power / peaks, negligible);
        const double sir_db = one.sir_db + std::log(left) / ln_amplitude_per_db;
        return std::exp(-source_hazard(one, {1 - share, share}, noisier_db, noisier, sir_db));
      };
      const double usual = spared(0), hits = peaks * peaks / peak_power / (1 << frame_.sf);
      total += hits * link_.fit(Hits) * std::max(usual - spared(link_.fit(Depth)), 0.0);
      total += hits * link_.fit(DeepHits) * std::max(usual - spared(deep), 0.0);
    }
    return total;
  }

  Link link_;
  Frame frame_;
  double noise_;
};

}  // namespace detail

// ---- The lookups -------------------------------------------------------------------------------

class Tables {
 public:
  explicit Tables(const std::string& path) : table_(detail::Reader(path).table()) {}

  // What `lut info` prints for the table that was exported.
  const std::string& identity() const { return table_.identity; }

  // The chance that the frame has a wrong symbol, with one interferer of its SF over
  // `n_interfered` of its symbols (empty: all).
  double fer(const Frame& frame, double sir_db = inf, std::optional<double> n_interfered = {},
             std::optional<double> lambda_cfo = {}) const {
    using detail::check;
    const double length = n_interfered.value_or(frame.n_symbols);
    check(frame);
    check("sir_db", sir_db, -inf, inf);
    check("n_interfered", length, 0, frame.n_symbols);
    check("lambda_cfo", lambda_cfo.value_or(0), -detail::largest, detail::largest);
    const detail::Link link(table_, frame);
    const double noise = link.noise_hazard(frame.snr_db);
    const int slot = frame.sf - detail::min_sf;
    const double added =
        link.interferer_hazard(frame.snr_db, noise, slot, lambda_cfo, length, sir_db);
    return -std::expm1(-frame.n_symbols * noise - added);
  }

  // The same under any number of interferers, of any SF, that overlap the frame anyhow.
  double frame_fer(const Frame& frame, const std::vector<Interferer>& interferers) const {
    detail::check(frame);
    for (const Interferer& one : interferers) detail::check(one);
    return -std::expm1(-detail::Collision(table_, frame).hazard(interferers));
  }

  // `frame_fer` from times and powers, over thermal noise and the noise figure. Other channels and
  // times in `others` are passed over, and so is `wanted` if it is one of its elements (a copy
  // is not). A band that overlaps the wanted one only in part is refused.
  double transmission_fer(const Transmission& wanted, const std::vector<Transmission>& others,
                          double noise_figure_db = 6, Receiver receiver = Receiver::noncoherent,
                          double phase_std_rad = 0) const {
    using detail::check;
    check(wanted);
    check("noise_figure_db", noise_figure_db, 0, 100);
    const double symbol_s = (1 << wanted.sf) / wanted.bandwidth_hz;
    const double origin_s = wanted.start_s + (wanted.preamble + detail::sync_symbols) * symbol_s;
    const double n_symbols = std::rint((wanted.end_s - origin_s) / symbol_s);
    check("the symbols after a frame's preamble", n_symbols, 1, detail::max_symbols);
    std::vector<Interferer> interferers;
    for (const Transmission& other : others) {
      check(other);
      const double apart_hz = std::abs(other.frequency_hz - wanted.frequency_hz);
      if (&other == &wanted || other.end_s <= origin_s || other.start_s >= wanted.end_s ||
          apart_hz >= (wanted.bandwidth_hz + other.bandwidth_hz) / 2) {
        continue;
      }
      if (other.bandwidth_hz != wanted.bandwidth_hz || apart_hz > wanted.bandwidth_hz / 4) {
        throw std::invalid_argument("bands that overlap in part are not modelled");
      }
      interferers.push_back({(other.start_s - origin_s) / symbol_s,
                             (other.end_s - origin_s) / symbol_s, wanted.rssi_dbm - other.rssi_dbm,
                             other.sf, std::nullopt, other.preamble + detail::sync_symbols});
    }
    const double noise_dbm = -174 + 10 * std::log10(wanted.bandwidth_hz) + noise_figure_db;
    return frame_fer({wanted.sf, wanted.rssi_dbm - noise_dbm, static_cast<int>(n_symbols), receiver,
                      phase_std_rad},
                     interferers);
  }

 private:
  detail::Table table_;
};

}  // namespace phymodel

#endif  // PHYMODEL_HPP
