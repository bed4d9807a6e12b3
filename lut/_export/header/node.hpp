// A node's radio: a port of phymodel/_gateway/node.py.

#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <tuple>
#include <vector>

#include "checks.hpp"
#include "radio.hpp"
#include "receivers.hpp"
#include "sensing.hpp"
#include "tables.hpp"
#include "transmissions.hpp"
#include "types.hpp"

namespace phymodel {

// A node's receiver: the gateway's radio, tuned to one channel and SF, with carrier sense.
//
// It follows one frame at a time, and all frames that it is not tuned to only interfere. Of the
// settings, it disregards `synchronisation`, the demodulators and `sync_word`. The default receiver
// is a gateway's chip, so choose `sx1262` or `sx1276` for the sensitivity of a node's.
class NodeRadio : public GatewayRadio {
 public:
  NodeRadio(const Tables& tables, const Tuning& tuning, const RadioSettings& settings = {})
      : GatewayRadio(tables, for_one_frame(settings)) {
    tuning_ = checked(tuning);
  }

  // Tune the radio anew at `now_s`, or if that is empty, at the last time that it was told of.
  // If any field of the tuning differs, it drops the frame that it is following.
  void tune(const Tuning& tuning, std::optional<double> now_s = {}) {
    if (fields(checked(tuning)) == fields(tuning_)) return;
    if (now_s) detail::check("now_s", *now_s, -detail::largest, detail::largest);
    advance(now_s.value_or(now_s_));
    for (const auto& one : heard_) {
      if (one->holds_until_s && !one->outcome) one->outcome = Outcome::ignored;
      one->holds_until_s.reset();
    }
    followed_ = {};
    tuning_ = tuning;
    tuned_s_ = now_s.value_or(now_s_);
  }

  // Whether the radio is following a frame at `now_s`, or channel activity detection (CAD) finds
  // one. CAD's chance is fitted to a simulation: docs/gateways.md, "Carrier sense".
  bool busy(double now_s) {
    detail::check("now_s", now_s, -detail::largest, detail::largest);
    advance(now_s);
    // Each chip time has its own draw. Their numbers count down from the top, clear of the frames'.
    const double chip = std::fmod(std::abs(now_s) * tuning_.bandwidth_hz, 0x1p52);
    const double draw = uniform(~std::uint64_t{1} - static_cast<std::uint64_t>(chip));
    if (followed_[AnySf] > 0) return true;
    std::vector<const Transmission*> on_air;
    for (const auto& one : heard_) {
      if (one->frame.start_s < now_s && now_s < one->frame.end_s) on_air.push_back(&one->frame);
    }
    const double floor_dbm = detail::noise_dbm(tuning_.bandwidth_hz, settings_.noise_figure_db);
    return draw < detail::activity_chance(tuning_, floor_dbm, on_air, now_s);
  }

 private:
  static RadioSettings for_one_frame(RadioSettings settings) {
    settings.synchronisation = Synchronisation::single;
    settings.demodulators = 1;
    settings.extra_demodulators = 0;
    settings.wide_demodulators.reset();
    settings.exact_pools = true;
    return settings;
  }

  const Tuning& checked(const Tuning& tuning) const {
    detail::check("sf", tuning.sf, detail::min_sf, detail::max_sf);
    detail::check("bandwidth_hz", tuning.bandwidth_hz, 7800, 500e3);
    detail::check("frequency_hz", tuning.frequency_hz, 1e6, 1e11);
    detail::check("sync_word", tuning.sync_word.value_or(0), 0, 255);
    table_.require_sf(tuning.sf);
    if (!receiver_.has_sf(tuning.sf)) {
      throw std::invalid_argument(detail::lacks(receiver_, tuning.sf, table_.receivers));
    }
    return tuning;
  }

  static std::tuple<int, double, double, std::optional<int>, bool> fields(const Tuning& one) {
    return {one.sf, one.frequency_hz, one.bandwidth_hz, one.sync_word, one.inverted};
  }
};

}  // namespace phymodel
