namespace phymodel::detail {

// ---- From seconds and dBm: the twin of phymodel/_transmissions.py -------------------------------

struct Heard {
  Frame frame;
  std::vector<Interferer> interferers;
};

inline double symbol_s(const Transmission& frame) { return (1 << frame.sf) / frame.bandwidth_hz; }

// When its first symbol after the preamble starts.
inline double origin_s(const Transmission& frame) {
  return frame.start_s + (frame.preamble + sync_symbols) * symbol_s(frame);
}

// Add the other frame, if it meets the wanted one in time and in frequency.
inline void add_interferer(const Transmission& wanted, const Transmission& other,
                           std::vector<Interferer>& interferers) {
  if (other.end_s <= wanted.start_s || other.start_s >= wanted.end_s) return;
  const double apart_hz = std::abs(other.frequency_hz - wanted.frequency_hz);
  const auto [sf, shift_db] =
      equivalent(wanted.sf, wanted.bandwidth_hz, other.sf, other.bandwidth_hz, apart_hz, false);
  if (shift_db == inf) return;
  const auto symbols = [&](double time_s) { return (time_s - origin_s(wanted)) / symbol_s(wanted); };
  const double stand_in_s = (1 << sf) / wanted.bandwidth_hz;
  interferers.push_back({symbols(other.start_s), symbols(other.end_s),
                         wanted.rssi_dbm - other.rssi_dbm + shift_db, sf, std::nullopt,
                         (other.preamble + sync_symbols) * (symbol_s(other) / stand_in_s)});
}

inline Heard heard(const Transmission& wanted, const std::vector<Transmission>& others,
                   double noise_figure_db, Receiver receiver, double phase_std_rad) {
  check(wanted);
  check("noise_figure_db", noise_figure_db, 0, 100);
  const double n_symbols = std::rint((wanted.end_s - origin_s(wanted)) / symbol_s(wanted));
  check("the symbols after a frame's preamble", n_symbols, 1, max_symbols);
  std::vector<Interferer> interferers;
  for (const Transmission& other : others) {
    check(other);
    if (&other != &wanted) add_interferer(wanted, other, interferers);
  }
  const double noise_dbm = -174 + 10 * std::log10(wanted.bandwidth_hz) + noise_figure_db;
  const double snr_db = wanted.rssi_dbm - noise_dbm;
  return {{wanted.sf, snr_db, static_cast<int>(n_symbols), receiver, phase_std_rad}, interferers};
}

// A length that fits no packet means that the caller's airtime assumed another format.
inline Packet packet_of(const Transmission& wanted, const Frame& frame) {
  Packet packet{frame.sf,           frame.snr_db,   wanted.phy_bytes.value_or(max_bytes),
                wanted.coding_rate, frame.receiver, frame.phase_std_rad,
                wanted.bandwidth_hz, wanted.crc,    wanted.explicit_header,
                wanted.ldro};
  check(packet);
  while (Blocks(packet).n_symbols() != frame.n_symbols) {
    if (wanted.phy_bytes || --packet.phy_bytes < 0) {
      throw std::invalid_argument(
          std::to_string(frame.n_symbols) +
          " symbols after the preamble are not such a packet: give the phy_bytes, coding_rate, "
          "crc, explicit_header, ldro and preamble from which its airtime came");
    }
  }
  return packet;
}

}  // namespace phymodel::detail
