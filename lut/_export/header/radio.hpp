// The gateway radio, with its settings and outcomes: a port of phymodel/_gateway/.

#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <iostream>
#include <iterator>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <tuple>
#include <vector>

#include "acquisition.hpp"
#include "blocks.hpp"
#include "checks.hpp"
#include "collision.hpp"
#include "decoding.hpp"
#include "layout.hpp"
#include "receivers.hpp"
#include "tables.hpp"
#include "transmissions.hpp"
#include "types.hpp"

namespace phymodel {

// The shipped receivers: four chips, and the paper's two. docs/gateways.md describes the chips.
enum class Model { sx1301, noncoherent, coherent, sx1302, sx1262, sx1276 };

// How a radio finds frames.
enum class Synchronisation {
  ideal,    // It is told where every frame is, as in the paper.
  single,   // It locks on one frame at a time on each channel and SF, as every chip does.
  parallel  // It finds each frame by itself, whatever else it is receiving.
};

// What became of a frame. A lost one has the first cause that stopped it.
enum class Outcome {
  delivered,
  out_of_range,          // Its SNR was too low for the radio to detect it.
  gateway_transmitting,  // The radio was sending.
  no_demodulator,        // All demodulators that could take it were in use.
  noise,                 // It would have been lost with no interferer too.
  interference,          // It would have been decoded with no interferer.
  receiver_busy,         // The radio was locked on another frame, or another took it over.
  short_preamble,        // Its preamble had under five upchirps.
  ignored                // The radio does not listen for its SF, sync word, channel or direction.
};

// A radio's settings, which are the arguments of Python's GatewayRadio. For any receiver, by its
// name or from a file, start with
//
//   auto settings = RadioSettings::of(tables.receiver("sx1302"));  // or of(load_chip("mine.csv"))
//
// The three pools of demodulators are then the receiver's own, and what you write to them holds.
// Without `of`, a pool that has its default value (8, 0, empty) stands for the receiver's own.
//
// Programs may initialise the fields by position, so new ones go last.
struct RadioSettings {
  Model receiver = Model::sx1301;
  // If empty, it is single for a chip, which has no other, and ideal for the paper's receivers.
  std::optional<Synchronisation> synchronisation = {};
  // With single synchronisation, a stronger frame takes the radio over if it starts at most so many
  // symbols after the frame that is being followed. 0 to 32.
  double takeover_symbols = 5;
  // Whether errors are corrected. If not, any wrong symbol loses a frame. A chip always decodes.
  bool decoding = true;
  // How many frames it can follow at once, over all channels and SFs. At least 1.
  int demodulators = 8;
  // 0 to 100. At 6 dB, a chip has the sensitivity of its data sheet.
  double noise_figure_db = 6;
  // The deviation of the coherent receiver's phase error, 0 to 0.4.
  double phase_std_rad = 0;
  // A frame more than this below its SF's nominal SNR of 10 − 2.5·SF dB is out of range. 0 to 20.
  double detection_margin_db = 6;
  // The seed of its random draws, which are those of Python's radio. Give each radio its own.
  std::uint64_t seed = 0;
  // Further demodulators, for SF10 and below only.
  int extra_demodulators = 0;
  // Those for frames of over 125 kHz, which then use no others. If empty, they share the others.
  std::optional<int> wide_demodulators = {};
  // 0 to 255. Frames with another are ignored, but still take demodulators. If empty, any will do.
  std::optional<int> sync_word = {};
  // The receiver, in place of `receiver`.
  std::optional<ReceiverRecord> record = {};
  // Whether the three pools hold as written, even where they have their default values.
  bool exact_pools = false;

  // The default settings for this receiver, with its own pools of demodulators.
  static RadioSettings of(const ReceiverRecord& chosen) {
    RadioSettings settings;
    settings.record = chosen;
    settings.demodulators = chosen.demodulators;
    settings.extra_demodulators = chosen.extra_demodulators;
    settings.wide_demodulators = chosen.wide_demodulators;
    settings.exact_pools = true;
    return settings;
  }
};

namespace detail {

inline const char* name_of(Model model) {
  constexpr const char* names[] = {"sx1301", "noncoherent", "coherent",
                                   "sx1302", "sx1262",      "sx1276"};
  const auto place = static_cast<std::size_t>(model);
  return place < std::size(names) ? names[place] : "";
}

// The SNR down to which Semtech's data sheets promise to demodulate.
inline double nominal_snr_db(int sf) { return 10 - 2.5 * sf; }

}  // namespace detail

// A gateway's receiver, to take the place of a network simulator's collision rule.
//
// Call `hear` as each frame starts, `transmit` as the gateway starts to send, and `received` or
// `outcome` once a frame has ended. The radio must find a frame's preamble, have a demodulator for
// it, and decode its header and payload under the noise and all overlapping frames. Each of those
// stages is decided by a random draw against its chance in the tables. docs/gateways.md gives the
// rule, and the measurements that it is checked against.
//
//   phymodel::GatewayRadio radio(tables);
//   const auto arrival = radio.hear({/*start_s=*/10, /*end_s=*/11.319, /*rssi_dbm=*/-110, 12});
//   const bool received = radio.received(arrival);
//
// A bad argument throws std::invalid_argument, and so does a call that is out of time order.
class GatewayRadio {
  // A frame that the radio has heard.
  struct Record {
    Transmission frame;
    Packet packet;
    std::uint64_t number;                 // It counts the frames, and selects this one's draws.
    std::optional<Outcome> outcome = {};  // It is empty until the frame is decided.
    bool foreign = false;  // An uplink of another sync word is ignored, but takes a demodulator.
    std::size_t pool = 0;  // the pool of its demodulator
    std::optional<double> holds_until_s = {};  // the end of its lock on its channel and SF
  };

 public:
  // What `hear` returns: the handle by which to ask for a frame's outcome.
  using Arrival = std::shared_ptr<const Record>;

  // The tables must outlive the radio.
  explicit GatewayRadio(const Tables& tables, const RadioSettings& settings = {})
      : table_(tables.table_),
        receiver_(receiver_of(tables, settings)),
        settings_(settings),
        tuning_{every_sf, 0, 0, settings.sync_word},
        synchronisation_(settings.synchronisation.value_or(
            receiver_.is_chip ? Synchronisation::single : Synchronisation::ideal)),
        detector_(receiver_.detector) {
    if (receiver_.is_chip && (synchronisation_ != Synchronisation::single || !settings.decoding)) {
      throw std::invalid_argument(std::string(receiver_.name) +
                                  " always decodes, and its synchronisation is single");
    }
    if (!settings.exact_pools) take_own_pools();
    detail::check(Frame{detail::min_sf, 0, 1, detector_, settings.phase_std_rad});
    detail::check("takeover_symbols", settings.takeover_symbols, 0, 32);
    constexpr int most = detail::max_demodulators;
    detail::check("demodulators", settings_.demodulators, 1, most);
    detail::check("extra_demodulators", settings_.extra_demodulators, 0, most);
    detail::check("wide_demodulators", settings_.wide_demodulators.value_or(1), 1, most);
    detail::check("sync_word", settings.sync_word.value_or(0), 0, 255);
    detail::check("noise_figure_db", settings.noise_figure_db, 0, 100);
    detail::check("detection_margin_db", settings.detection_margin_db, 0, 20);
    settings_.detection_margin_db += receiver_.extra_margin_db();
  }

  GatewayRadio(GatewayRadio&&) = default;

  // The record of its chip, or of its receiver from the paper.
  const ReceiverRecord& receiver() const { return receiver_; }

  // Tell the radio of a frame as that starts. It must hear all frames, since weak ones interfere.
  Arrival hear(const Transmission& frame) {
    const Packet packet =
        detail::packet_of(frame, settings_.noise_figure_db, detector_, settings_.phase_std_rad);
    table_.require_sf(frame.sf);
    advance(frame.start_s);
    const auto one = std::make_shared<Record>(Record{frame, packet, count_++});
    // Frames that ended before the oldest undecided one began can no longer interfere.
    const auto undecided =
        std::find_if(heard_.begin(), heard_.end(), [](auto& other) { return !other->outcome; });
    const double oldest_s = (undecided == heard_.end() ? frame : (*undecided)->frame).start_s;
    heard_.remove_if([&](auto& other) { return other->frame.end_s <= oldest_s; });
    heard_.push_back(one);

    one->foreign = !listens(frame) && tuning_.sf == every_sf && !frame.inverted;
    if (!receiver_.has_sf(frame.sf)) {
      one->outcome = Outcome::ignored;
      if (tuning_.sf == every_sf) warn_of_sf(frame.sf);  // A node is tuned to another SF anyway.
    } else if (synchronisation_ == Synchronisation::ideal && !listens(frame) && !one->foreign) {
      one->outcome = Outcome::ignored;
    } else if (packet.snr_db < detail::nominal_snr_db(frame.sf) - settings_.detection_margin_db) {
      one->outcome = Outcome::out_of_range;
    } else if (deaf_until_s_ > needed_from_s(frame)) {
      one->outcome = Outcome::gateway_transmitting;
    } else if (synchronisation_ == Synchronisation::ideal) {
      follow(*one);
    } else if (frame.preamble < detail::listening_upchirps) {
      one->outcome = Outcome::short_preamble;
    } else {
      const double header_s =
          detail::first_symbol_s(frame) + detail::first_block_symbols * detail::symbol_s(frame);
      // A foreign frame takes its demodulator before its sync word is read.
      const double early_s = one->foreign ? detail::sync_symbols * detail::symbol_s(frame) : 0;
      stages_[{detail::preamble_end_s(frame) - early_s, Preamble, one->number}] = one;
      stages_[{std::min(header_s, frame.end_s), Header, one->number}] = one;
    }
    if (one->outcome && !listens(frame)) one->outcome = Outcome::ignored;
    stages_[{frame.end_s, Whole, one->number}] = one;
    return one;
  }

  // Tell the radio that it sends from `start_s` to `end_s`. That ends every reception in progress.
  void transmit(double start_s, double end_s) {
    detail::check("start_s", start_s, -detail::largest, detail::largest);
    if (!(start_s < end_s)) throw std::invalid_argument("end_s must lie after start_s");
    advance(start_s);
    deaf_until_s_ = std::max(deaf_until_s_, end_s);
    for (const auto& one : heard_) {
      if (!one->outcome && deaf_until_s_ > needed_from_s(one->frame)) {
        one->outcome = listens(one->frame) ? Outcome::gateway_transmitting : Outcome::ignored;
      }
      one->holds_until_s.reset();
    }
    followed_ = {};
  }

  // What became of a frame. Ask at its end or later, once all frames that overlap it were heard.
  Outcome outcome(const Arrival& arrival) {
    if (arrival && arrival->foreign) return Outcome::ignored;
    if (arrival && !arrival->outcome && std::count(heard_.begin(), heard_.end(), arrival)) {
      advance(std::max(arrival->frame.end_s, now_s_));
    }
    if (!arrival || !arrival->outcome) {
      throw std::invalid_argument("arrival must be what this radio's hear gave");
    }
    return *arrival->outcome;
  }

  // Whether a frame's `outcome` is that it was delivered.
  bool received(const Arrival& arrival) { return outcome(arrival) == Outcome::delivered; }

  // How many demodulators are following a frame at `now_s`. All earlier frames must be heard first.
  int demodulators_in_use(double now_s) {
    detail::check("now_s", now_s, -detail::largest, detail::largest);
    advance(now_s);
    return followed_[AnySf] + followed_[Extra] + followed_[Wide];
  }

  // The next time at which that number can change, unless the radio is told of something first.
  // It is empty if every frame is decided.
  std::optional<double> next_decision_s() const {
    for (const auto& [key, one] : stages_) {
      if (!one->outcome) return std::get<0>(key);
    }
    return {};
  }

 private:
  friend class NodeRadio;
  enum Stage { Preamble, Header, Whole };
  enum Pool { AnySf, Extra, Wide };

  static ReceiverRecord receiver_of(const Tables& tables, const RadioSettings& settings) {
    if (settings.record && settings.receiver != RadioSettings{}.receiver) {
      throw std::invalid_argument("settings take a receiver or a record, and got both");
    }
    return settings.record ? *settings.record : tables.receiver(detail::name_of(settings.receiver));
  }

  // Give each pool that has its default value the receiver's own size.
  //
  // A pool at its default cannot be told from one that was not set. A caller who has changed
  // another pool may well have meant this one too, and so is told.
  void take_own_pools() {
    const auto pools = [](const auto& of) {
      return std::tuple(of.demodulators, of.extra_demodulators, of.wide_demodulators);
    };
    const RadioSettings defaults;
    const auto given = pools(settings_);
    if (settings_.demodulators == defaults.demodulators) {
      settings_.demodulators = receiver_.demodulators;
    }
    if (settings_.extra_demodulators == defaults.extra_demodulators) {
      settings_.extra_demodulators = receiver_.extra_demodulators;
    }
    if (!settings_.wide_demodulators) settings_.wide_demodulators = receiver_.wide_demodulators;
    static std::atomic<bool> warned{false};
    if (given == pools(defaults) || given == pools(settings_) || warned.exchange(true)) return;
    std::cerr << "phymodel: " << receiver_.name << " keeps its own demodulators in the pools that "
              << "are at their defaults. To set all three, start from RadioSettings::of.\n";
  }

  void warn_of_sf(int sf) const {
    static std::atomic<bool> warned{false};
    if (warned.exchange(true)) return;
    std::cerr << "phymodel: " << detail::lacks(receiver_, sf, table_.receivers)
              << ". Such frames interfere, and are ignored. Later frames get no warning.\n";
  }

  // Judge every stage of a frame that ends by this time, in time order.
  void advance(double now_s) {
    if (now_s < now_s_ - rounding_s) {
      throw std::invalid_argument("a radio must be told of things in time order");
    }
    now_s_ = std::max(now_s_, now_s);
    while (!stages_.empty() && std::get<0>(stages_.begin()->first) <= now_s) {
      const auto next = stages_.extract(stages_.begin());
      const auto [time_s, stage, number] = next.key();
      Record& one = *next.mapped();
      if (one.outcome) continue;
      if (stage == Preamble && !one.foreign && !listens(one.frame)) {
        one.outcome = Outcome::ignored;
      } else if (stage == Preamble && !one.foreign && synchronisation_ == Synchronisation::single) {
        contend(one, time_s);
      } else if (stage == Preamble) {
        one.outcome = cause_of_loss(stage, one);
        if (!one.outcome) follow(one);
      } else {
        const std::optional<Outcome> cause = cause_of_loss(stage, one);
        if (cause || stage == Whole) release(one, cause.value_or(Outcome::delivered), time_s);
      }
    }
  }

  // Decide whether a frame gets the lock on its channel and SF, as its preamble ends at `found_s`.
  // If the lock was held while the radio should have listened, only a takeover wins it.
  void contend(Record& one, double found_s) {
    const Transmission& frame = one.frame;
    const double symbol_s = detail::symbol_s(frame);
    Record* holder = holder_for(frame);
    const double free_symbols = holder ? (found_s - *holder->holds_until_s) / symbol_s : inf;
    if (free_symbols < detail::listening_symbols - rounding_symbols) {
      const double delay = (frame.start_s - usual_start_s(holder->frame)) / symbol_s;
      if (delay > settings_.takeover_symbols + rounding_symbols ||
          one.packet.snr_db <= holder->packet.snr_db) {
        one.outcome = Outcome::receiver_busy;
      }
    }
    if (!one.outcome) one.outcome = cause_of_loss(Preamble, one);
    if (one.outcome) return;
    if (holder && *holder->holds_until_s > found_s) {  // It takes over the holder's demodulator.
      holder->outcome = Outcome::receiver_busy;
      one.pool = holder->pool;
    } else if (!follow(one)) {
      return;
    }
    if (holder) holder->holds_until_s.reset();
    one.holds_until_s = frame.end_s;
  }

  // Give a frame a demodulator, and say whether one was free.
  bool follow(Record& one) {
    constexpr int highest_extra_sf = 10;
    const std::array<int, 3> pools{settings_.demodulators, settings_.extra_demodulators,
                                   settings_.wide_demodulators.value_or(0)};
    const bool fits_extra = one.frame.sf <= highest_extra_sf && followed_[Extra] < pools[Extra];
    one.pool = fits_extra ? Extra : AnySf;
    if (one.frame.bandwidth_hz > 125e3 && settings_.wide_demodulators) one.pool = Wide;
    if (followed_[one.pool] >= pools[one.pool]) {
      one.outcome = Outcome::no_demodulator;
      return false;
    }
    ++followed_[one.pool];
    return true;
  }

  // End a frame's reception, and free its demodulator and its lock.
  void release(Record& one, Outcome outcome, double now_s) {
    one.outcome = outcome;
    --followed_[one.pool];
    if (one.holds_until_s) one.holds_until_s = now_s;
  }

  // The frame that holds the lock on this one's channel and SF, or that held it last.
  Record* holder_for(const Transmission& frame) const {
    Record* holder = nullptr;
    for (const auto& one : heard_) {
      if (one->holds_until_s && is_on(one->frame, frame) &&
          (!holder || one->holds_until_s > holder->holds_until_s)) {
        holder = one.get();
      }
    }
    return holder;
  }

  // When a frame would have begun with LoRaWAN's preamble. A receiver cannot know how far into a
  // preamble it is, so times within one are counted back from its end.
  static double usual_start_s(const Transmission& frame) {
    return frame.start_s + (frame.preamble - detail::lorawan_upchirps) * detail::symbol_s(frame);
  }

  // The time from which the radio must not be sending, if it is to receive the frame.
  double needed_from_s(const Transmission& frame) const {
    const bool searches = synchronisation_ != Synchronisation::ideal;
    return searches ? std::max(frame.start_s, usual_start_s(frame)) : frame.start_s;
  }

  // Whether the radio has been tuned to the frame for as much of its preamble as it needs.
  bool listens(const Transmission& frame) const {
    const double needed_s =
        detail::preamble_end_s(frame) - detail::listening_symbols * detail::symbol_s(frame);
    return (!tuning_.sync_word || !frame.sync_word || tuning_.sync_word == frame.sync_word) &&
           frame.inverted == tuning_.inverted &&
           (tuning_.sf == every_sf || is_on(tuning_, frame)) &&
           tuned_s_ <= needed_s + rounding_s;
  }

  // Whether a frame has this SF, this bandwidth to 1%, and this carrier to a quarter of that.
  template <class Band>
  static bool is_on(const Band& channel, const Transmission& frame) {
    return frame.sf == channel.sf &&
           std::abs(frame.bandwidth_hz - channel.bandwidth_hz) <= 0.01 * channel.bandwidth_hz &&
           std::abs(frame.frequency_hz - channel.frequency_hz) <= 0.25 * channel.bandwidth_hz;
  }

  // Judge a stage, and give nothing if the frame passes it. A loss is put down to noise if the same
  // draws lose the frame with no interferer, at this stage or at the last.
  std::optional<Outcome> cause_of_loss(Stage stage, const Record& one) const {
    std::vector<Interferer> interferers;
    const int n_symbols = detail::Blocks(one.packet).n_symbols();
    for (const auto& other : heard_) {
      if (other.get() == &one) continue;
      detail::add_interferer(one.frame, n_symbols, other->frame, interferers);
    }
    const auto fails = [&](Stage at, const std::vector<Interferer>& among) {
      // The preamble has a draw of its own. The header shares that of the whole frame.
      return uniform(2 * one.number + (at == Preamble ? 1 : 0)) < loss_chance(at, one, among);
    };
    if (!fails(stage, interferers)) return {};
    const bool alone = fails(stage, {}) || (stage != Whole && fails(Whole, {}));
    return alone ? Outcome::noise : Outcome::interference;
  }

  // The chance that a frame fails at this stage, with the receiver's offsets on its SNR and SIRs.
  double loss_chance(Stage stage, const Record& one, std::vector<Interferer> interferers) const {
    using namespace detail;
    Blocks blocks(one.packet);
    if (stage == Header) {
      blocks.count = 1;
      blocks.nibbles = one.packet.explicit_header ? header_nibbles : 0;
    }
    const bool parallel = synchronisation_ == Synchronisation::parallel;
    const Offsets& offsets = parallel && stage != Preamble
                                 ? table_.parallel[detector_ == Receiver::coherent]
                                 : receiver_.offsets;
    const int sf = one.packet.sf;
    const Frame frame{sf, one.packet.snr_db + offsets.snr_offset_db(sf, one.frame.bandwidth_hz),
                      blocks.n_symbols(), detector_, settings_.phase_std_rad};
    for (Interferer& other : interferers) {
      other.sir_db += offsets.sir_db[sf_place(sf)][sf_place(*other.sf)];
      if (stage != Preamble) continue;
      // The grids of missed preambles count time from the end of the downchirps.
      other.start += fine_sync_symbols(sf);
      other.end += fine_sync_symbols(sf);
      // A frame that starts too late for a takeover can only corrupt this one's later symbols.
      const double delay = other.start + lorawan_preamble_symbols;
      const bool late = delay > settings_.takeover_symbols + rounding_symbols;
      if (late && other.sf == frame.sf && !parallel) other.sir_db = inf;
    }
    const int slot = parallel ? first_parallel_slot : first_single_slot;
    if (stage == Preamble) return -std::expm1(-miss_hazard(table_, slot, frame, interferers));
    const Collision collision(table_, frame, interferers);
    if (!settings_.decoding) return -std::expm1(-collision.hazard());
    return -std::expm1(-Decoding(collision, blocks).hazard());
  }

  // The seed's draw with this number, from 0 to 1, by SplitMix64. Python's radio draws alike.
  double uniform(std::uint64_t counter) const {
    std::uint64_t bits = settings_.seed + (counter + 1) * 0x9E3779B97F4A7C15u;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBu;
    return static_cast<double>((bits ^ bits >> 31) >> 11) * 0x1p-53;
  }

  static constexpr double rounding_symbols = 1e-6, rounding_s = 1e-6;
  static constexpr int every_sf = 0;  // A gateway is tuned to this, and so to every channel too.
  const detail::PackedTable& table_;
  ReceiverRecord receiver_;
  RadioSettings settings_;
  Tuning tuning_;
  Synchronisation synchronisation_;
  Receiver detector_;
  std::list<std::shared_ptr<Record>> heard_;  // those that may still overlap an undecided one
  // The stages that are still to be judged, by their time, kind and frame's number.
  std::map<std::tuple<double, Stage, std::uint64_t>, std::shared_ptr<Record>> stages_;
  std::array<int, 3> followed_{};  // how many demodulators of each pool are in use
  std::uint64_t count_ = 0;
  double now_s_ = -inf, deaf_until_s_ = -inf, tuned_s_ = -inf;
};

}  // namespace phymodel
