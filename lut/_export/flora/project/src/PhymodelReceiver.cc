// Receivers for FLoRa that decide with phymodel's radios. PhymodelReceiver.ned has their parameters.

#include "inet/common/INETDefs.h"

#if INET_VERSION < 0x0404 || INET_VERSION > 0x0406 || !__has_include("LoRaPhy/LoRaReceiver.h") || \
    (INET_VERSION == 0x0406) != __has_include("LoRaPhy/LoRaReceptionAnalogModel.h")
#error "phymodel needs FLoRa 1.3 with INET 4.6, or FLoRa 1.2 with INET 4.4 or 4.5, on the include path"
#else

#include "phymodel.hpp"

#include "LoRa/LoRaGWRadio.h"
#include "LoRaPhy/LoRaPhyPreamble_m.h"
#include "LoRaPhy/LoRaReceiver.h"

#include <algorithm>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

namespace phymodel_flora {

using namespace inet;
using namespace inet::physicallayer;
using phymodel::Outcome;

#if INET_VERSION >= 0x0406
const IRadio* senderOf(const IReception* one) { return one->getTransmission()->getTransmitterRadio(); }
const IRadio* listenerOf(const IReception* one) { return one->getReceiverRadio(); }
#else
const IRadio* senderOf(const IReception* one) { return one->getTransmission()->getTransmitter(); }
const IRadio* listenerOf(const IReception* one) { return one->getReceiver(); }
#endif

// Makes a call to phymodel. If that refuses, the run stops with the reason.
template <class Call>
auto checked(Call call) {
  try {
    return call();
  } catch (const std::exception& error) {
    throw cRuntimeError("phymodel: %s", error.what());
  }
}

// What all receivers of one run share. It ends with the last of them.
struct Run {
  std::map<std::string, phymodel::Tables> tables;         // by path
  std::map<std::string, phymodel::ReceiverRecord> chips;  // by path
  std::set<std::string> warned;                           // the settings that have had a warning

  static std::shared_ptr<Run> current() {
    static std::weak_ptr<Run> last;
    auto run = last.lock();
    if (!run) last = run = std::make_shared<Run>();
    return run;
  }
};

// What gateways and nodes share: their settings, FLoRa's frames, and the statistics.
class Receiver : public flora::LoRaReceiver, public cListener {
 public:
  bool computeIsReceptionPossible(const IListening*, const IReception*,
                                  IRadioSignal::SignalPart) const override {
    return true;
  }

  // The medium's listeningFilter asks this. Any frame may interfere, so none is filtered out.
  bool computeIsReceptionPossible(const IListening*, const ITransmission*) const override {
    return true;
  }

 protected:
  void initialize(int stage) override {
    LoRaReceiver::initialize(stage);
    if (stage == INITSTAGE_LAST) warnOfSettings();
    if (stage != INITSTAGE_LOCAL) return;
    if (getParentModule()->par("separateReceptionParts")) {
      throw cRuntimeError("phymodel judges whole frames: set separateReceptionParts = false");
    }
    const std::string path = fileOf("tables");
    tables_ = checked([&] { return &run_->tables.try_emplace(path, path).first->second; });
    settings_ = phymodel::RadioSettings::of(chosenReceiver());
    settings_.takeover_symbols = par("takeoverSymbols");
    settings_.decoding = par("decoding");
    settings_.phase_std_rad = par("phaseStd");
    settings_.noise_figure_db = par("noiseFigure");
    settings_.detection_margin_db = par("detectionMargin");
    settings_.seed = std::uint64_t{getRNG(0)->intRand()} << 32;
    settings_.seed |= getRNG(0)->intRand();
  }

  // FLoRa's two counts keep their names, and each outcome has one of its own.
  void finish() override {
    recordScalar("numCollisions", counts_[Outcome::interference] + counts_[Outcome::receiver_busy]);
    recordScalar("rcvBelowSensitivity", counts_[Outcome::out_of_range] + counts_[Outcome::noise]);
    recordScalar("phymodel delivered", counts_[Outcome::delivered]);
    recordScalar("phymodel out_of_range", counts_[Outcome::out_of_range]);
    recordScalar("phymodel gateway_transmitting", counts_[Outcome::gateway_transmitting]);
    recordScalar("phymodel no_demodulator", counts_[Outcome::no_demodulator]);
    recordScalar("phymodel receiver_busy", counts_[Outcome::receiver_busy]);
    recordScalar("phymodel noise", counts_[Outcome::noise]);
    recordScalar("phymodel interference", counts_[Outcome::interference]);
  }
  using cListener::finish;

  void count(Outcome outcome) const {
    if (simTime() >= getSimulation()->getWarmupPeriod()) ++counts_[outcome];
  }

  static bool isDownlink(const IReception* reception) {
    return dynamic_cast<const flora::LoRaGWRadio*>(senderOf(reception));
  }

  // FLoRa gives each uplink the airtime of 20 bytes and each downlink that of 15, whatever they
  // hold. Its downlinks state no rate, and LoRaWAN's are at 4/5.
  phymodel::Transmission frameOf(const IReception* reception) const {
    const auto* lora = check_and_cast<const flora::LoRaReception*>(reception);
    phymodel::Transmission frame;
    frame.start_s = lora->getStartTime().dbl();
    frame.end_s = lora->getEndTime().dbl();
    frame.rssi_dbm = std::max(math::mW2dBmW(mW(lora->getPower()).get()), -1000.0);
    frame.sf = lora->getLoRaSF();
    frame.bandwidth_hz = lora->getLoRaBW().get();
    frame.frequency_hz = lora->getLoRaCF().get();
    frame.inverted = isDownlink(reception);
    frame.phy_bytes = frame.inverted ? downlink_bytes : uplink_bytes;
    checkSize(reception);
    const int rate = std::max(static_cast<int>(lora->getLoRaCR()), 1);
    frame.coding_rate = static_cast<phymodel::CodingRate>(4 + rate);
    return frame;
  }

  static const IReceptionDecision* decision(const IReception* reception,
                                            IRadioSignal::SignalPart part, Outcome outcome) {
    return new ReceptionDecision(reception, part, outcome != Outcome::out_of_range, true,
                                 outcome == Outcome::delivered);
  }

  const std::shared_ptr<Run> run_ = Run::current();
  const phymodel::Tables* tables_ = nullptr;
  phymodel::RadioSettings settings_;

 private:
  static constexpr int uplink_bytes = 20, downlink_bytes = 15, max_bytes = 255;

  // The path of the file that a parameter names.
  std::string fileOf(const char* parameter) const {
    const std::string name = par(parameter).stdstringValue();
    const std::string path = name.empty() ? name : resolveResourcePath(name.c_str());
    if (path.empty()) {
      throw cRuntimeError("phymodel: %s is \"%s\", but there is no such file in the working folder, "
                          "beside the .ini file or on the NED path", parameter, name.c_str());
    }
    return path;
  }

  phymodel::ReceiverRecord chosenReceiver() const {
    const std::string model = par("model").stdstringValue();
    const bool is_file = model.find_first_of("./\\") != std::string::npos;
    if (!is_file) return checked([&] { return tables_->receiver(model); });
    const std::string path = fileOf("model");
    if (!run_->chips.count(path)) {
      run_->chips[path] = checked([&] { return phymodel::load_chip(path); });
    }
    return run_->chips[path];
  }

  // Prints a warning once in a run for each setting. It does not use the log, which Cmdenv's
  // express mode drops.
  void warn(const std::string& setting, const std::string& text) const {
    if (!run_->warned.insert(setting).second) return;
    getEnvir()->printfmsg("Warning from phymodel: %s %s", setting.c_str(), text.c_str());
  }

  void warnOfSettings() const {
    if (par("alohaChannelModel").boolValue()) {
      warn("alohaChannelModel", "is ignored. The receiver's model decides every collision.");
    }
    for (const char* name : {"sensitivity", "snirThreshold"}) {
      const char* given =
          getEnvir()->getConfigEx()->getParameterValue(getFullPath().c_str(), name, true);
      if (!opp_isempty(given) && std::string(given) != "default") {
        warn(name, "is ignored. The receiver's model and noiseFigure decide its range.");
      }
    }
    if (errorModel) warn("errorModel", "decides no loss. The receiver's model decides them all.");
    const auto* radio = check_and_cast<const IRadio*>(getParentModule());
    const auto* medium = check_and_cast<const cModule*>(radio->getMedium());
    if (!medium->par("rangeFilter").stdstringValue().empty() || medium->getSubmodule("neighborCache")) {
      warn("rangeFilter or neighborCache",
           "hides frames from beyond the medium's range, which phymodel may still receive or "
           "count as interference.");
    }
  }

  // FLoRa sends a packet of any size, though no LoRa frame could hold it.
  void checkSize(const IReception* reception) const {
    const Packet* packet = reception->getTransmission()->getPacket();
    const b preamble = packet->peekAtFront<flora::LoRaPhyPreamble>()->getChunkLength();
    const b header = packet->peekDataAt<flora::LoRaMacFrame>(preamble)->getChunkLength();
    const long bytes = static_cast<long>(b(packet->getDataLength() - preamble - header).get() / 8);
    if (bytes > max_bytes) {
      throw cRuntimeError("phymodel: a frame holds at most %d bytes, got a payload of %ld: "
                          "lower dataSize", max_bytes, bytes);
    }
    if (bytes > uplink_bytes && !isDownlink(reception)) {
      warn("dataSize", "is ignored. FLoRa gives every uplink the airtime of 20 bytes, so one with a "
                       "payload of " + std::to_string(bytes) + " is judged as 20 bytes too.");
    }
  }

  mutable std::map<Outcome, long> counts_;
};

// A gateway's receiver. It learns of every frame from the medium's signals, since FLoRa tells a
// receiver of no frame while its own radio sends.
class GatewayReceiver : public Receiver {
 public:
  bool computeIsReceptionAttempted(const IListening*, const IReception*, IRadioSignal::SignalPart,
                                   const IInterference*) const override {
    return true;
  }

  const IReceptionDecision* computeReceptionDecision(const IListening*, const IReception* reception,
                                                     IRadioSignal::SignalPart part,
                                                     const IInterference*,
                                                     const ISnir*) const override {
    return decision(reception, part, radio_->outcome(arrivals_.at(idOf(reception))));
  }

 protected:
  void initialize(int stage) override {
    Receiver::initialize(stage);
    if (stage != INITSTAGE_LAST) return;
    const std::string synchronisation = par("synchronisation").stdstringValue();
    if (synchronisation == "ideal") settings_.synchronisation = phymodel::Synchronisation::ideal;
    if (synchronisation == "single") settings_.synchronisation = phymodel::Synchronisation::single;
    if (synchronisation == "parallel") {
      settings_.synchronisation = phymodel::Synchronisation::parallel;
    }
    const int demodulators = par("demodulators"), extra = par("extraDemodulators");
    if (demodulators != -1) settings_.demodulators = demodulators;
    if (extra != -1) settings_.extra_demodulators = extra;
    checked([&] { radio_.emplace(*tables_, settings_); });
    own_ = check_and_cast<const IRadio*>(getParentModule());
    auto* medium = check_and_cast<cModule*>(const_cast<IRadioMedium*>(own_->getMedium()));
    medium->subscribe(IRadioMedium::signalArrivalStartedSignal, this);
    medium->subscribe(IRadioMedium::signalArrivalEndedSignal, this);
    getParentModule()->subscribe(transmissionStartedSignal, this);
  }

  void receiveSignal(cComponent*, simsignal_t signal, cObject* object, cObject*) override {
    if (signal == transmissionStartedSignal) {
      const auto* sent = check_and_cast<const ITransmission*>(object);
      return radio_->transmit(sent->getStartTime().dbl(), sent->getEndTime().dbl());
    }
    const auto* reception = check_and_cast<const IReception*>(object);
    if (listenerOf(reception) != own_) return;
    if (signal == IRadioMedium::signalArrivalEndedSignal) return conclude(reception);
    // With the medium's filters on, a frame can be handed over late. FLoRa does not attempt it.
    if (reception->getStartTime() == simTime()) {
      const phymodel::Transmission frame = frameOf(reception);
      arrivals_[idOf(reception)] = checked([&] { return radio_->hear(frame); });
    }
  }
  using cListener::receiveSignal;

 private:
  static int idOf(const IReception* reception) { return reception->getTransmission()->getId(); }

  void conclude(const IReception* reception) {
    const auto arrival = arrivals_.extract(idOf(reception));
    if (!arrival || isDownlink(reception)) return;
    const Outcome outcome = radio_->outcome(arrival.mapped());
    count(outcome);
    if (outcome == Outcome::interference || outcome == Outcome::receiver_busy) {
      Enter_Method_Silent();
      emit(registerSignal("LoRaReceptionCollision"), true);
    }
  }

  const IRadio* own_ = nullptr;
  mutable std::optional<phymodel::GatewayRadio> radio_;
  std::map<int, phymodel::GatewayRadio::Arrival> arrivals_;
};

// A node listens only in its receive windows, so it keeps the frames of the present one.
class NodeReceiver : public Receiver {
 public:
  // FLoRa's radio follows the last frame that is attempted. So while it follows one, another is
  // attempted only if that would get through.
  bool computeIsReceptionAttempted(const IListening*, const IReception* reception,
                                   IRadioSignal::SignalPart,
                                   const IInterference* interference) const override {
    note(reception, interference);
    if (!isDownlink(reception) || !isTunedTo(reception)) return false;
    const Outcome so_far = outcomeOf(reception);
    const bool following = own_->getReceptionState() == IRadio::RECEPTION_STATE_RECEIVING;
    const bool attempted = following ? so_far == Outcome::delivered : so_far != Outcome::out_of_range;
    if (attempted && following && followedIsOurs_) count(Outcome::receiver_busy);
    if (attempted) followedIsOurs_ = isOurs(reception);
    if (!attempted && isOurs(reception)) count(so_far);
    return attempted;
  }

  const IReceptionDecision* computeReceptionDecision(const IListening*, const IReception* reception,
                                                     IRadioSignal::SignalPart part,
                                                     const IInterference*,
                                                     const ISnir*) const override {
    const Outcome outcome = outcomeOf(reception);
    if (isOurs(reception)) count(outcome);
    return decision(reception, part, outcome);
  }

 protected:
  void initialize(int stage) override {
    Receiver::initialize(stage);
    if (stage != INITSTAGE_LOCAL) return;
    own_ = check_and_cast<flora::LoRaRadio*>(getParentModule());
    own_->subscribe(IRadio::radioModeChangedSignal, this);
    // Bad settings stop the run now.
    checked([&] { phymodel::NodeRadio(*tables_, {settings_.record->highest_sf}, settings_); });
  }

  void receiveSignal(cComponent*, simsignal_t, intval_t, cObject*) override {
    opened_ = simTime();
    heard_.clear();
  }
  using cListener::receiveSignal;

 private:
  struct Heard {
    int id;
    phymodel::Transmission frame;
  };

  // Records a frame. With the first one of a window, it also records the interferers that began
  // before the window opened.
  void note(const IReception* reception, const IInterference* interference) const {
    if (heard_.empty()) {
      ++windows_;
      for (const IReception* other : *interference->getInterferingReceptions()) {
        if (other->getStartTime() <= opened_ && other->getStartTime() < reception->getStartTime()) {
          heard_.push_back({other->getTransmission()->getId(), frameOf(other)});
        }
      }
      std::sort(heard_.begin(), heard_.end(), [](const Heard& one, const Heard& other) {
        return std::pair(one.frame.start_s, one.id) < std::pair(other.frame.start_s, other.id);
      });
    }
    heard_.push_back({reception->getTransmission()->getId(), frameOf(reception)});
  }

  // Decides a frame by replaying the whole window through a new radio, with the same draws.
  Outcome outcomeOf(const IReception* reception) const {
    phymodel::RadioSettings settings = settings_;
    settings.seed += windows_;
    const phymodel::Tuning tuning{own_->loRaSF, own_->loRaCF.get(), own_->loRaBW.get(), {}, true};
    return checked([&] {
      phymodel::NodeRadio radio(*tables_, tuning, settings);
      radio.transmit(-1, opened_.dbl());  // Until the window opened, it was deaf, as if sending.
      phymodel::NodeRadio::Arrival wanted;
      for (const Heard& one : heard_) {
        const auto arrival = radio.hear(one.frame);
        if (one.id == reception->getTransmission()->getId()) wanted = arrival;
      }
      return radio.outcome(wanted);
    });
  }

  bool isTunedTo(const IReception* reception) const {
    return LoRaReceiver::computeIsReceptionPossible(nullptr, reception->getTransmission());
  }

  bool isOurs(const IReception* reception) const {
    auto* mac = check_and_cast<flora::LoRaMac*>(own_->getParentModule()->getSubmodule("mac"));
    const Packet* packet = reception->getTransmission()->getPacket();
    return packet->peekAtFront<flora::LoRaPhyPreamble>()->getReceiverAddress() == mac->getAddress();
  }

  flora::LoRaRadio* own_ = nullptr;
  simtime_t opened_;
  mutable std::vector<Heard> heard_;
  mutable std::uint64_t windows_ = 0;
  mutable bool followedIsOurs_ = false;
};

Define_Module(GatewayReceiver);
Define_Module(NodeReceiver);

}  // namespace phymodel_flora

#endif  // the interfaces that are known
