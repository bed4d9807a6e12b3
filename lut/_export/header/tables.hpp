// The lookups: the chance that one frame is lost.

#pragma once

#include <cmath>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "blocks.hpp"
#include "checks.hpp"
#include "collision.hpp"
#include "decoding.hpp"
#include "hazard.hpp"
#include "layout.hpp"
#include "reader.hpp"
#include "receivers.hpp"
#include "transmissions.hpp"
#include "types.hpp"

namespace phymodel {

// The error rates of a table file. It never changes once it is loaded, so threads may share it.
//
// Each lookup returns a chance from 0 to 1. It throws std::invalid_argument if an argument is out
// of range, or if the table does not cover the case. docs/model.md gives the method and its errors.
class Tables {
 public:
  // Load the file that `lut export --format cpp` wrote. A bad one throws std::runtime_error.
  explicit Tables(const std::string& path) : table_(detail::Reader(path).table()) {}

  // A hash of the table's numbers, which `lut info` prints too. Equal ones give equal results.
  const std::string& identity() const { return table_.identity; }

  // The names that `receiver` takes: the shipped chips, and then the paper's two receivers.
  std::vector<std::string> receiver_names() const {
    std::vector<std::string> names;
    for (const ReceiverRecord& one : table_.receivers) names.emplace_back(one.name);
    return names;
  }

  // The record of one of the `receiver_names`, to give to `RadioSettings::of`.
  ReceiverRecord receiver(std::string_view name) const {
    for (const ReceiverRecord& one : table_.receivers) {
      if (one.name == name) return one;
    }
    std::string why = "receiver must be " + detail::listed(receiver_names()) +
                      " or a chip from load_chip, got '" + std::string(name.substr(0, 58)) + "'";
    if (table_.version < 3) why += std::string(". For the other chips, ") + detail::export_again;
    throw std::invalid_argument(why);
  }

  // The frame error rate: the chance of any wrong symbol, in noise and under one interferer of the
  // frame's SF. This is the case of the paper's section V.
  //
  //   sir_db        the frame's power over the interferer's; `inf` means that there is none
  //   n_interfered  how many of the frame's symbols it covers, from 0; if empty, all
  //   lambda_cfo    its carrier's offset in DFT bins; if empty, the result is the mean over all
  double fer(const Frame& frame, double sir_db = inf, std::optional<double> n_interfered = {},
             std::optional<double> lambda_cfo = {}) const {
    using detail::check;
    const double length = n_interfered.value_or(frame.n_symbols);
    check(frame);
    check("sir_db", sir_db, -inf, inf);
    check("n_interfered", length, 0, frame.n_symbols);
    check("lambda_cfo", lambda_cfo.value_or(0), -detail::largest, detail::largest);
    const detail::Detector detector(table_, frame);
    const detail::Noise noise = detector.noise_at(frame.snr_db);
    const int slot = frame.sf - detail::min_sf;
    const double added = detector.interferer_hazard(noise, slot, lambda_cfo, length, sir_db);
    return -std::expm1(-frame.n_symbols * noise.hazard - added);
  }

  // The frame error rate under any number of interferers, of any SF and with any overlap.
  // The method is our own: docs/model.md, "The collision rule".
  double frame_fer(const Frame& frame, const std::vector<Interferer>& interferers) const {
    detail::check(frame);
    for (const Interferer& one : interferers) detail::check(one);
    return -std::expm1(-detail::Collision(table_, frame, interferers).hazard());
  }

  // The packet error rate: the chance that the packet is lost after error correction.
  // The method is our own: docs/model.md, "Decoding".
  double per(const Packet& packet, const std::vector<Interferer>& interferers = {}) const {
    detail::check(packet);
    for (const Interferer& one : interferers) detail::check(one);
    const detail::Blocks blocks(packet);
    const Frame frame{packet.sf, packet.snr_db, blocks.n_symbols(), packet.receiver,
                      packet.phase_std_rad};
    const detail::Collision collision(table_, frame, interferers);
    return -std::expm1(-detail::Decoding(collision, blocks).hazard());
  }

  // `frame_fer` for frames in seconds, Hz and dBm. Other bandwidths and carriers interfere too, and
  // so does a very strong neighbouring channel: docs/model.md, "Other bands".
  //
  //   others           frames that do not overlap `wanted` in time are passed over. So is `wanted`
  //                    if it is itself an element, but a copy of it interferes.
  //   noise_figure_db  what the receiver adds to thermal noise of −174 dBm/Hz, 0 to 100
  //   phase_std_rad    the deviation of the coherent receiver's phase error, 0 to 0.4
  double transmission_fer(const Transmission& wanted, const std::vector<Transmission>& others,
                          double noise_figure_db = 6, Receiver receiver = Receiver::noncoherent,
                          double phase_std_rad = 0) const {
    const Frame frame = detail::frame_of(wanted, noise_figure_db, receiver, phase_std_rad);
    return frame_fer(frame, detail::interferers_of(wanted, frame.n_symbols, others));
  }

  // `per` for frames in seconds, Hz and dBm. The arguments are those of `transmission_fer`.
  double transmission_per(const Transmission& wanted, const std::vector<Transmission>& others,
                          double noise_figure_db = 6, Receiver receiver = Receiver::noncoherent,
                          double phase_std_rad = 0) const {
    const Packet packet = detail::packet_of(wanted, noise_figure_db, receiver, phase_std_rad);
    return per(packet, detail::interferers_of(wanted, detail::Blocks(packet).n_symbols(), others));
  }

 private:
  friend class GatewayRadio;
  detail::PackedTable table_;
};

}  // namespace phymodel
