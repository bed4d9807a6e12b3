namespace phymodel {

// ---- A node's radio: the twin of phymodel/_gateway/node.py and phymodel/_lookup/sensing.py ------

// One node's receiver. It follows one frame at a time, and only those that it is tuned to. Of the
// settings, it takes no `synchronisation`, demodulators or `sync_word`.
class NodeRadio : public GatewayRadio {
 public:
  NodeRadio(const Tables& tables, const Tuning& tuning, const RadioSettings& settings = {})
      : GatewayRadio(tables, for_one_frame(settings)) {
    tuning_ = checked(tuning);
  }

  // If any setting differs, it drops the frame that it is following. Empty: the last time told.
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

  // Whether it is following a frame, or channel activity detection would find one.
  bool busy(double now_s) {
    detail::check("now_s", now_s, -detail::largest, detail::largest);
    advance(now_s);
    const double chip = std::fmod(std::abs(now_s) * tuning_.bandwidth_hz, 0x1p52);
    const double draw = uniform(~std::uint64_t{1} - static_cast<std::uint64_t>(chip));
    return followed_[AnySf] > 0 || draw < activity_chance(now_s);
  }

 private:
  static RadioSettings for_one_frame(RadioSettings settings) {
    settings.synchronisation = Synchronisation::single;
    settings.demodulators = 1;
    settings.extra_demodulators = 0;
    settings.wide_demodulators.reset();
    return settings;
  }

  static const Tuning& checked(const Tuning& tuning) {
    detail::check("sf", tuning.sf, detail::min_sf, detail::max_sf);
    detail::check("bandwidth_hz", tuning.bandwidth_hz, 7800, 500e3);
    detail::check("frequency_hz", tuning.frequency_hz, 1e6, 1e11);
    detail::check("sync_word", tuning.sync_word.value_or(0), 0, 255);
    return tuning;
  }

  static std::tuple<int, double, double, std::optional<int>, bool> fields(const Tuning& one) {
    return {one.sf, one.frequency_hz, one.bandwidth_hz, one.sync_word, one.inverted};
  }

  // It finds frames of its own slope. The rest raise its noise floor.
  double activity_chance(double now_s) const {
    const double floor_dbm = detail::noise_dbm(tuning_.bandwidth_hz, settings_.noise_figure_db);
    std::vector<std::pair<const Transmission*, double>> alike;
    double noise = 1, missed = 1;
    for (const auto& one : heard_) {
      if (!(one->frame.start_s < now_s && now_s < one->frame.end_s)) continue;
      const auto [sf, shift_db] = detail::stand_in_for(tuning_, one->frame);
      const double level_db = one->frame.rssi_dbm - shift_db - floor_dbm;
      if (sf == tuning_.sf) {
        alike.emplace_back(&one->frame, level_db);
      } else {
        noise += std::pow(10, std::min(level_db, 300.0) / 10);
      }
    }
    for (const auto& [frame, level_db] : alike) {
      const double symbols = (now_s - frame->start_s) * tuning_.bandwidth_hz / (1 << tuning_.sf);
      const bool upchirps = now_s <= detail::origin_s(*frame);
      missed *= 1 - cad_chance(level_db - 10 * std::log10(noise), symbols, upchirps);
    }
    return 1 - missed;
  }

  // The twin of phymodel/_lookup/activity.py, for a frame that began so many symbols ago.
  double cad_chance(double snr_db, double symbols, bool upchirps) const {
    const double later = std::min(symbols, 1.0), earlier = std::clamp(symbols - 1, 0.0, 1.0);
    const double spread = 1 + later * (upchirps ? 1.96 : 3.24);
    const double gain = (1 << tuning_.sf) * (later * later + 0.5 * earlier * earlier) / spread;
    const double needed = 2.76 + 0.524 * tuning_.sf;
    return (1 + std::tanh(3.76 * (snr_db * std::log(10) / 10 + std::log(gain / needed)) / 2)) / 2;
  }
};

}  // namespace phymodel
