// A gateway PHY that decides receptions with phymodel's gateway radio, for ns-3's lorawan module
// and for its fork ELoRa. phymodel's docs/ns3.md has the versions, the attributes and the traces.
//
// PhymodelHelper installs it. This header also works without the module, beside phymodel.hpp:
//
//   auto tables = PhymodelGatewayPhy::LoadTables("phymodel.tables");
//   auto phy = PhymodelGatewayPhy::Replace(gateway, tables);   // after LoraHelper's Install
//   phy->SetAttribute("Receiver", StringValue("sx1301"));      // before the first frame

#ifndef PHYMODEL_GATEWAY_PHY_H
#define PHYMODEL_GATEWAY_PHY_H

#include "phymodel.hpp"

#include "ns3/abort.h"
#include "ns3/boolean.h"
#include "ns3/double.h"
#include "ns3/log.h"
#include "ns3/lora-channel.h"
#include "ns3/lora-net-device.h"
#include "ns3/lora-tag.h"
#include "ns3/lorawan-mac.h"
#include "ns3/node.h"
#include "ns3/random-variable-stream.h"
#include "ns3/simulator.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"

#if __has_include("ns3/simple-gateway-lora-phy.h")
#include "ns3/simple-gateway-lora-phy.h"
#else
#include "ns3/gateway-lora-phy.h"
#define PHYMODEL_ELORA
#endif

#include <cmath>
#include <cstdlib>
#include <iostream>
#include <map>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>

namespace ns3::lorawan {

class PhymodelHelper;

// This namespace holds all that differs between the hosts: lorawan's versions, and ELoRa.
namespace phymodel_host {

#ifdef PHYMODEL_ELORA
using Phy = GatewayLoraPhy;
#else
using Phy = SimpleGatewayLoraPhy;
#endif

// Up to lorawan v0.3.2 a frequency is a double in MHz, and after it a whole number of Hz.
// ELoRa's is a double in Hz.
using Frequency = decltype(LoraTag().GetFrequency());
inline constexpr bool kIsElora = std::is_same_v<Phy, GatewayLoraPhy>;
inline constexpr double kFrequencyUnitHz = kIsElora || std::is_integral_v<Frequency> ? 1 : 1e6;

// What every host says of a frame that starts to arrive.
struct Signal {
  Ptr<Packet> packet;
  double powerDbm;
  uint8_t sf;
  Time duration;
  Frequency frequency;
  bool wanted;  // It is an uplink, on a channel that the gateway listens to.
};

// The host's PHY, with the two events that the radio must be told of.
class Listener : public Phy {
 protected:
  virtual void Hear(const Signal& signal) = 0;
  virtual void Transmit(Time duration) = 0;

  // The PHY that this one replaced. It keeps the list of frequencies, whose name and type differ
  // between the hosts.
  Ptr<GatewayLoraPhy> m_replaced;
};

// The types of a PHY's StartReceive and Send, or void if it does not have one of each.
template <class P, class = void>
struct Calls {
  using Receive = void;
  using Send = void;
};

template <class P>
struct Calls<P, std::void_t<decltype(&P::StartReceive), decltype(&P::Send)>> {
  using Receive = decltype(&P::StartReceive);
  using Send = decltype(&P::Send);
};

// Turns the host's calls into a Listener's. There is one for each interface that we know.
template <class Base, class Receive = Calls<Phy>::Receive, class Send = Calls<Phy>::Send>
class Adapter : public Base {
 public:
  static constexpr bool kIsKnown = false;
};

// lorawan before its pull request 221, and ELoRa. They have no polarity, and no channel filter.
template <class Base, class Parameters>
class Adapter<Base, void (Phy::*)(Ptr<Packet>, double, uint8_t, Time, Frequency),
              void (Phy::*)(Ptr<Packet>, Parameters, Frequency, double)> : public Base {
 public:
  static constexpr bool kIsKnown = true;

  void StartReceive(Ptr<Packet> packet, double powerDbm, uint8_t sf, Time duration,
                    Frequency frequency) override {
    uint8_t header = 0;
    packet->CopyData(&header, 1);
    const int type = header >> 5;  // LoRaWAN's downlinks: a join accept, and two kinds of data.
    const bool isDownlink = type == 1 || type == 3 || type == 5;
    this->Hear({packet, powerDbm, sf, duration, frequency, !isDownlink});
  }

  void Send(Ptr<Packet> packet, Parameters parameters, Frequency frequency,
            double powerDbm) override {
    if constexpr (kIsElora) {
      this->Transmit(Base::GetTimeOnAir(packet, parameters));
    } else {
      this->Transmit(Base::GetOnAirTime(packet, parameters));
    }
    Base::Send(packet, parameters, frequency, powerDbm);
  }

#ifndef PHYMODEL_ELORA
  bool IsOnFrequency(Frequency frequency) override {
    return Base::IsOnFrequency(frequency) ||
           (this->m_replaced && this->m_replaced->IsOnFrequency(frequency));
  }
#endif
};

#ifndef PHYMODEL_ELORA
// lorawan since its pull request 221.
template <class Base, class Polarity, class Parameters>
class Adapter<Base, void (Phy::*)(Ptr<Packet>, uint32_t, Polarity, uint8_t, double, Time),
              void (Phy::*)(Ptr<Packet>, uint32_t, Polarity, const Parameters&, double)>
    : public Base {
 public:
  static constexpr bool kIsKnown = true;

  void StartReceive(Ptr<Packet> packet, uint32_t frequencyHz, Polarity polarity, uint8_t sf,
                    double powerDbm, Time duration) override {
    const bool wanted = polarity == Polarity::UP && IsOnFrequency(frequencyHz);
    this->Hear({packet, powerDbm, sf, duration, static_cast<Frequency>(frequencyHz), wanted});
  }

  void Send(Ptr<Packet> packet, uint32_t frequencyHz, Polarity polarity,
            const Parameters& parameters, double powerDbm) override {
    this->Transmit(Base::GetTimeOnAir(packet->GetSize(), parameters));
    Base::Send(packet, frequencyHz, polarity, parameters, powerDbm);
  }

  bool IsOnFrequency(uint32_t frequencyHz) const override {
    return Base::IsOnFrequency(frequencyHz) ||
           (this->m_replaced && this->m_replaced->IsOnFrequency(frequencyHz));
  }
};
#endif

static_assert(Adapter<Listener>::kIsKnown,
              "phymodel does not know this version of lorawan: its gateway PHY has another "
              "StartReceive or Send. phymodel's docs/ns3.md lists the versions that it serves.");

// Returns the result of `call`. ns-3 has no exceptions, so one from the radio stops the run.
template <class Call>
decltype(auto) OrStop(const char* failure, Call call) {
  std::string why;
  try {
    return call();
  } catch (const std::exception& error) {
    why = error.what();
  }
  NS_FATAL_ERROR("phymodel: " << failure << ": " << why);
}

}  // namespace phymodel_host

// A program that has its own copy of an older header must not share this class's symbols.
inline namespace phymodel_v2 {

class PhymodelGatewayPhy : public phymodel_host::Adapter<phymodel_host::Listener> {
  using Base = phymodel_host::Phy;
  using Self = PhymodelGatewayPhy;
  using Signal = phymodel_host::Signal;

 public:
  static TypeId GetTypeId() {
    static TypeId id = [] {
      TypeId type = TypeId("ns3::PhymodelGatewayPhy")
                        .SetParent<Base>()
                        .SetGroupName("phymodel")
                        .AddConstructor<Self>();
      const auto add = [&](const char* name, const char* help, const AttributeValue& initial,
                           Ptr<const AttributeAccessor> member, Ptr<const AttributeChecker> range) {
        type.AddAttribute(name, help, initial, Create<UntilFirstFrame>(name, member), range);
      };
      add("Receiver", "A name such as sx1302. Empty: sx1301, or noncoherent after Replace",
          StringValue(""), MakeStringAccessor(&Self::m_receiver), MakeStringChecker());
      add("ChipFile", "A file from `lut chip`, in place of a Receiver", StringValue(""),
          MakeStringAccessor(&Self::m_chipFile), MakeStringChecker());
      add("OwnDemodulators", "If not, it has as many as the gateway had reception paths",
          BooleanValue(true), MakeBooleanAccessor(&Self::m_ownDemodulators), MakeBooleanChecker());
      add("Sx1301", "If true, the receiver is sx1301", BooleanValue(false),
          MakeBooleanAccessor(&Self::m_sx1301), MakeBooleanChecker());
      add("Coherent", "If true, the receiver is the coherent one", BooleanValue(false),
          MakeBooleanAccessor(&Self::m_coherent), MakeBooleanChecker());
      add("Synchronisation", "ideal, single or parallel. Empty: the receiver's own",
          StringValue(""), MakeStringAccessor(&Self::m_synchronisation), MakeStringChecker());
      add("TakeoverSymbols", "How late a stronger frame may take the lock", DoubleValue(5),
          MakeDoubleAccessor(&Self::m_takeoverSymbols), MakeDoubleChecker<double>(0, 32));
      add("Decoding", "If not, any wrong symbol loses a frame", BooleanValue(true),
          MakeBooleanAccessor(&Self::m_decoding), MakeBooleanChecker());
      add("CodingRate", "Of every frame: 1 is 4/5, and 4 is 4/8", UintegerValue(1),
          MakeUintegerAccessor(&Self::m_codingRate), MakeUintegerChecker<uint8_t>(1, 4));
      add("PhaseStd", "The coherent receiver's phase error, in rad", DoubleValue(0),
          MakeDoubleAccessor(&Self::m_phaseStdRad), MakeDoubleChecker<double>(0, 0.4));
      add("NoiseFigure", "In dB", DoubleValue(6), MakeDoubleAccessor(&Self::m_noiseFigureDb),
          MakeDoubleChecker<double>(0, 100));
      add("Bandwidth", "Of every frame, in Hz", DoubleValue(125e3),
          MakeDoubleAccessor(&Self::m_bandwidthHz), MakeDoubleChecker<double>(7800, 500e3));
      return type;
    }();
    return id;
  }

  // Loads the tables for Replace, once for all gateways. A bad file ends the program with status 1.
  static std::shared_ptr<const phymodel::Tables> LoadTables(const std::string& path) {
    try {
      return std::make_shared<const phymodel::Tables>(path);
    } catch (const std::runtime_error& error) {
      std::cerr << "phymodel: " << error.what() << '\n';
      std::exit(EXIT_FAILURE);
    }
  }

  // Swaps this PHY in for the gateway's own, without the helper. Until an attribute says otherwise
  // it is the ideal non-coherent receiver, with the gateway's reception paths as its demodulators.
  static Ptr<PhymodelGatewayPhy> Replace(Ptr<Node> gateway,
                                         std::shared_ptr<const phymodel::Tables> tables) {
    Ptr<LoraNetDevice> device;
    for (uint32_t i = 0; !device && i < gateway->GetNDevices(); ++i) {
      device = DynamicCast<LoraNetDevice>(gateway->GetDevice(i));
    }
    NS_ABORT_MSG_UNLESS(device && DynamicCast<GatewayLoraPhy>(device->GetPhy()),
                        "phymodel: the node has no LoRa gateway PHY: call LoraHelper's Install");
    auto phy = CreateObject<PhymodelGatewayPhy>();
    phy->TakeOver(device, std::move(tables));
    return phy;
  }

  // Fixes the one random stream, from which the radio takes its seed at the first frame.
  int64_t AssignStreams(int64_t stream) {
    NS_ABORT_MSG_IF(m_radio, "phymodel: AssignStreams came too late, after the first frame");
    m_uniform->SetStream(stream);
    return 1;
  }

 protected:
  void DoDispose() override {
    NS_LOG_FUNCTION(this);
    m_nextCount.Cancel();
    m_radio.reset();
    m_tables.reset();
    if (m_replaced) m_replaced->Dispose();
    m_device = nullptr;
    m_channel = nullptr;
    Base::DoDispose();
  }

 private:
  friend class ns3::lorawan::PhymodelHelper;

  // The radio is made at the first frame, and an attribute that changed later would do nothing.
  class UntilFirstFrame : public AttributeAccessor {
   public:
    UntilFirstFrame(std::string name, Ptr<const AttributeAccessor> member)
        : m_name(std::move(name)), m_member(member) {}

    bool Set(ObjectBase* object, const AttributeValue& value) const override {
      const auto* phy = dynamic_cast<const Self*>(object);
      NS_ABORT_MSG_IF(phy && phy->m_radio,
                      "phymodel: " << m_name << " was set too late, after the first frame");
      return m_member->Set(object, value);
    }

    bool Get(const ObjectBase* object, AttributeValue& value) const override {
      return m_member->Get(object, value);
    }

    bool HasGetter() const override { return true; }
    bool HasSetter() const override { return true; }

   private:
    std::string m_name;
    Ptr<const AttributeAccessor> m_member;
  };

  // Each attribute's default as it stands, by name.
  static std::map<std::string, std::string> Defaults() {
    std::map<std::string, std::string> defaults;
    for (std::size_t i = 0; i < GetTypeId().GetAttributeN(); ++i) {
      const auto attribute = GetTypeId().GetAttribute(i);
      defaults[attribute.name] = attribute.initialValue->SerializeToString(attribute.checker);
    }
    return defaults;
  }

  // Takes the place of the device's PHY, with its channel, position, frequencies and paths.
  void TakeOver(Ptr<LoraNetDevice> device, std::shared_ptr<const phymodel::Tables> tables) {
    NS_LOG_FUNCTION(this << device);
    NS_ABORT_MSG_IF(DynamicCast<Self>(device->GetPhy()),
                    "phymodel: node " << device->GetNode()->GetId() << " already has the radio");
    s_installedDefaults = Defaults();
    m_tables = std::move(tables);
    m_replaced = DynamicCast<GatewayLoraPhy>(device->GetPhy());
    m_receptionPaths = OfReplaced(&Self::m_receptionPaths);
    SetDevice(device);
    SetMobility(m_replaced->GetMobility());
    SetChannel(m_replaced->GetChannel());
    GetChannel()->Remove(m_replaced);
    if (!phymodel_host::kIsElora) GetChannel()->Add(this);  // ELoRa's SetChannel has done it.
    device->SetPhy(this);
    device->GetMac()->SetPhy(this);

    Forward(&Self::m_startSending, &Self::m_phyRxBeginTrace, &Self::m_phyRxEndTrace,
            &Self::m_successfullyReceivedPacket, &Self::m_underSensitivity,
            &Self::m_interferedPacket, &Self::m_noMoreDemodulators,
            &Self::m_noReceptionBecauseTransmitting);
#ifdef PHYMODEL_ELORA
    Forward(&Self::m_phySniffRxTrace, &Self::m_phySniffTxTrace);
#endif
    // lorawan's device does not dispose of its PHY.
    Simulator::ScheduleDestroy(&Object::Dispose, Ptr<Object>(this));
  }

  // A pointer to a member is the one way to reach another object's protected base members.
  template <class Member, class Owner>
  Member& OfReplaced(Member Owner::*member) {
    return (*m_replaced).*member;
  }

  // Makes each of these traces fire the old PHY's too, to which a LoraPacketTracker is connected.
  template <class... Trace, class... Owner>
  void Forward(Trace Owner::*... traces) {
    ((this->*traces).ConnectWithoutContext(MakeCallback(&Trace::operator(), &OfReplaced(traces))),
     ...);
  }

  phymodel::ReceiverRecord ChosenReceiver() const {
    NS_ABORT_MSG_IF(m_sx1301 + m_coherent + !m_receiver.empty() + !m_chipFile.empty() > 1,
                    "phymodel: set only one of Receiver, ChipFile, Sx1301 and Coherent");
    if (!m_chipFile.empty()) return phymodel::load_chip(m_chipFile);
    if (!m_receiver.empty()) return m_tables->receiver(m_receiver);
    if (m_coherent) return m_tables->receiver("coherent");
    return m_tables->receiver(m_sx1301 || m_fromHelper ? "sx1301" : "noncoherent");
  }

  phymodel::RadioSettings Settings() {
    using phymodel::Synchronisation;
    auto settings = phymodel::RadioSettings::of(ChosenReceiver());
    const bool isNamed = m_fromHelper || !m_receiver.empty() || !m_chipFile.empty();
    if (!m_ownDemodulators || !isNamed) {
      settings.demodulators = static_cast<int>(m_receptionPaths.size());
      settings.extra_demodulators = 0;
      settings.wide_demodulators.reset();
    }
    if (m_synchronisation == "ideal") settings.synchronisation = Synchronisation::ideal;
    if (m_synchronisation == "single") settings.synchronisation = Synchronisation::single;
    if (m_synchronisation == "parallel") settings.synchronisation = Synchronisation::parallel;
    NS_ABORT_MSG_IF(!settings.synchronisation && !m_synchronisation.empty(),
                    "phymodel: Synchronisation must be ideal, single or parallel, got "
                        << m_synchronisation);
    settings.takeover_symbols = m_takeoverSymbols;
    settings.decoding = m_decoding;
    settings.noise_figure_db = m_noiseFigureDb;
    settings.phase_std_rad = m_phaseStdRad;
    settings.seed = static_cast<uint64_t>(m_uniform->GetValue() * 0x1p53);
    return settings;
  }

  phymodel::GatewayRadio& Radio() {
    if (m_radio) return *m_radio;
    NS_ABORT_MSG_UNLESS(m_tables, "phymodel: the PHY has no tables: let PhymodelHelper make it");
    for (const auto& [name, value] : Defaults()) {
      NS_ABORT_MSG_IF(value != s_installedDefaults[name],
                      "phymodel: the default of " << name << " was set too late, after the last "
                                                  << "gateway had its radio");
    }
    phymodel_host::OrStop("bad attributes", [&] { m_radio.emplace(*m_tables, Settings()); });
    NS_LOG_INFO("The receiver is " << m_radio->receiver().name << ". "
                                   << m_radio->receiver().caveat);
    return *m_radio;
  }

  void Transmit(Time duration) override {
    NS_LOG_FUNCTION(this << duration);
    const Time now = Simulator::Now();
    phymodel_host::OrStop("cannot send a frame", [&] {
      Radio().transmit(now.GetSeconds(), (now + duration).GetSeconds());
    });
    CountPaths();
  }

  void Hear(const Signal& signal) override {
    NS_LOG_FUNCTION(this << signal.packet << signal.powerDbm << +signal.sf << signal.duration);
    if (signal.wanted) m_phyRxBeginTrace(signal.packet);
    const auto arrival = phymodel_host::OrStop("cannot receive a frame",
                                               [&] { return Radio().hear(FrameOf(signal)); });
    if (signal.wanted) Simulator::Schedule(signal.duration, &Self::Finish, this, signal, arrival);
    CountPaths();
  }

  phymodel::Transmission FrameOf(const Signal& signal) const {
    const Time now = Simulator::Now();
    phymodel::Transmission frame;
    frame.start_s = now.GetSeconds();
    frame.end_s = (now + signal.duration).GetSeconds();
    frame.rssi_dbm = signal.powerDbm;
    frame.sf = signal.sf;
    frame.frequency_hz = signal.frequency * phymodel_host::kFrequencyUnitHz;
    frame.phy_bytes = static_cast<int>(signal.packet->GetSize());
    // An inverted frame interferes and takes no demodulator, which also suits a foreign channel.
    frame.inverted = !signal.wanted;
#ifdef PHYMODEL_ELORA
    LoraTag tag;
    signal.packet->PeekPacketTag(tag);
    const auto sent = tag.GetTxParameters();
    frame.bandwidth_hz = sent.bandwidthHz;
    frame.coding_rate = static_cast<phymodel::CodingRate>(4 + sent.codingRate);
    frame.preamble = sent.nPreamble;
    frame.crc = sent.crcEnabled;
    frame.explicit_header = !sent.headerDisabled;
    frame.ldro = sent.lowDataRateOptimizationEnabled;
#else  // lorawan does not tell a PHY these, nor the preamble.
    if (m_fromHelper) CheckBandwidth(signal);
    frame.bandwidth_hz = m_bandwidthHz;
    frame.coding_rate = static_cast<phymodel::CodingRate>(4 + m_codingRate);
#endif
    return frame;
  }

  // A frame lasts a whole number of symbols plus a quarter, so its duration shows its bandwidth.
  void CheckBandwidth(const Signal& signal) const {
    const auto fits = [&](double bandwidthHz) {
      const double symbols = std::ldexp(signal.duration.GetSeconds() * bandwidthHz, -signal.sf);
      return std::abs(symbols - std::floor(symbols) - 0.25) < 0.001;
    };
    if (fits(m_bandwidthHz)) return;
    for (const double sentHz : {125e3, 250e3, 500e3}) {
      NS_ABORT_MSG_IF(fits(sentHz), "phymodel: a frame was sent with a bandwidth of "
                                        << sentHz << " Hz, but Bandwidth is " << m_bandwidthHz
                                        << ", and must be that of every frame");
    }
  }

  // Updates OccupiedReceptionPaths. Demodulators are also taken and freed in the middle of frames,
  // so this schedules itself again for the radio's next decision.
  void CountPaths() {
    const int inUse = phymodel_host::OrStop("cannot decide a frame", [&] {
      return Radio().demodulators_in_use(Simulator::Now().GetSeconds());
    });
    m_occupiedReceptionPaths = inUse;
    OfReplaced(&Self::m_occupiedReceptionPaths) = inUse;
    m_nextCount.Cancel();
    if (const auto nextS = Radio().next_decision_s()) {
      Time next = Seconds(*nextS);
      while (next.GetSeconds() < *nextS) next += TimeStep(1);  // The clock rounds.
      m_nextCount = Simulator::Schedule(next - Simulator::Now(), &Self::CountPaths, this);
    }
  }

  // Each uplink ends in exactly one of the host's five traces.
  void Finish(Signal signal, phymodel::GatewayRadio::Arrival arrival) {
    using phymodel::Outcome;
    if (!m_radio) return;  // It was disposed of during the frame.
    CountPaths();
    const Ptr<Packet> packet = signal.packet;
    m_phyRxEndTrace(packet);
    const uint32_t node = m_device->GetNode()->GetId();
    switch (phymodel_host::OrStop("cannot decide a frame",
                                  [&] { return m_radio->outcome(arrival); })) {
      case Outcome::out_of_range:
      case Outcome::noise:
      case Outcome::short_preamble:
      case Outcome::ignored:  // The chip lacks its SF.
        NS_LOG_INFO("Lost " << packet << ", and would have with no other frame in the air");
        return m_underSensitivity(packet, node);
      case Outcome::interference:
      case Outcome::receiver_busy:
        NS_LOG_INFO("Lost " << packet << " to another frame");
        return m_interferedPacket(packet, node);
      case Outcome::gateway_transmitting:
        NS_LOG_INFO("Lost " << packet << " to the gateway's own downlink");
        return m_noReceptionBecauseTransmitting(packet, node);
      case Outcome::no_demodulator:
        NS_LOG_INFO("Lost " << packet << " for want of a demodulator");
        return m_noMoreDemodulators(packet, node);
      case Outcome::delivered:
        NS_LOG_INFO("Received " << packet);
    }
    LoraTag link;  // The network server reads these for ADR and for its reply.
    packet->PeekPacketTag(link);
    link.SetFrequency(signal.frequency);
    link.SetReceivePower(signal.powerDbm);
#ifdef PHYMODEL_ELORA
    link.SetReceptionTime(Simulator::Now());
    link.SetSnr(arrival->packet.snr_db);
#endif
    packet->ReplacePacketTag(link);
    m_successfullyReceivedPacket(packet, node);
    if (!m_rxOkCallback.IsNull()) m_rxOkCallback(packet);
#ifdef PHYMODEL_ELORA
    m_phySniffRxTrace(packet);
#endif
  }

  // As NS_LOG_COMPONENT_DEFINE, but once in a program, however many files include this one.
  static inline LogComponent g_log{"PhymodelGatewayPhy", __FILE__};
  static inline std::map<std::string, std::string> s_installedDefaults;  // at the last TakeOver

  std::shared_ptr<const phymodel::Tables> m_tables;
  std::optional<phymodel::GatewayRadio> m_radio;
  EventId m_nextCount;
  Ptr<UniformRandomVariable> m_uniform = CreateObject<UniformRandomVariable>();
  bool m_fromHelper = false;
  std::string m_receiver;
  std::string m_chipFile;
  bool m_ownDemodulators = true;
  bool m_sx1301 = false;
  bool m_coherent = false;
  std::string m_synchronisation;
  double m_takeoverSymbols = 5;
  bool m_decoding = true;
  uint8_t m_codingRate = 1;
  double m_phaseStdRad = 0;
  double m_noiseFigureDb = 6;
  double m_bandwidthHz = 125e3;
};

NS_OBJECT_ENSURE_REGISTERED(PhymodelGatewayPhy);

}  // namespace phymodel_v2

}  // namespace ns3::lorawan

#endif  // PHYMODEL_GATEWAY_PHY_H
