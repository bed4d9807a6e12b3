// A gateway PHY for the ns-3 lorawan module that decides receptions with phymodel's gateway radio.
//
//   auto tables = std::make_shared<const phymodel::Tables>("phymodel.tables");
//   auto phy = PhymodelGatewayPhy::Replace(gateway, tables);   // after LoraHelper::Install
//   phy->SetAttribute("Sx1301", BooleanValue(true));           // before the first frame
//
// The radio has as many demodulators as the gateway had reception paths. The module does not tell a
// PHY a frame's bandwidth, rate or preamble, so all frames are taken to have `Bandwidth`,
// `CodingRate` and 8 upchirps.

#pragma once

#include "phymodel.hpp"

#include "ns3/boolean.h"
#include "ns3/double.h"
#include "ns3/lora-net-device.h"
#include "ns3/lora-tag.h"
#include "ns3/lorawan-mac.h"
#include "ns3/node.h"
#include "ns3/random-variable-stream.h"
#include "ns3/simple-gateway-lora-phy.h"
#include "ns3/string.h"
#include "ns3/uinteger.h"

#include <memory>
#include <optional>

namespace ns3::lorawan {

class PhymodelGatewayPhy : public SimpleGatewayLoraPhy {
 public:
  static TypeId GetTypeId() {
    using Self = PhymodelGatewayPhy;
    static TypeId id =
        TypeId("ns3::PhymodelGatewayPhy")
            .SetParent<SimpleGatewayLoraPhy>()
            .AddConstructor<Self>()
            .AddAttribute("Sx1301", "Today's chip, in place of the paper's receivers",
                          BooleanValue(false), MakeBooleanAccessor(&Self::m_sx1301),
                          MakeBooleanChecker())
            .AddAttribute("Coherent", "Whether detection is coherent", BooleanValue(false),
                          MakeBooleanAccessor(&Self::m_coherent), MakeBooleanChecker())
            .AddAttribute("Synchronisation", "ideal, single or parallel; empty: the receiver's own",
                          StringValue(""), MakeStringAccessor(&Self::m_synchronisation),
                          MakeStringChecker())
            .AddAttribute("TakeoverSymbols", "How late a stronger frame may take the lock",
                          DoubleValue(5), MakeDoubleAccessor(&Self::m_takeoverSymbols),
                          MakeDoubleChecker<double>(0, 32))
            .AddAttribute("Decoding", "If not, any wrong symbol loses a frame", BooleanValue(true),
                          MakeBooleanAccessor(&Self::m_decoding), MakeBooleanChecker())
            .AddAttribute("CodingRate", "Of every frame: 1 is 4/5, and 4 is 4/8", UintegerValue(1),
                          MakeUintegerAccessor(&Self::m_codingRate),
                          MakeUintegerChecker<uint8_t>(1, 4))
            .AddAttribute("PhaseStd", "The coherent receiver's phase error, rad", DoubleValue(0),
                          MakeDoubleAccessor(&Self::m_phaseStdRad),
                          MakeDoubleChecker<double>(0, 0.4))
            .AddAttribute("NoiseFigure", "In dB", DoubleValue(6),
                          MakeDoubleAccessor(&Self::m_noiseFigureDb), MakeDoubleChecker<double>(0))
            .AddAttribute("Bandwidth", "Of every frame, in Hz", DoubleValue(125e3),
                          MakeDoubleAccessor(&Self::m_bandwidthHz),
                          MakeDoubleChecker<double>(7800));
    return id;
  }

  // Swaps this PHY in for the gateway's own, with the same channel, frequencies and paths.
  // Traces are not carried over: connect them, a LoraPacketTracker's too, to the result.
  static Ptr<PhymodelGatewayPhy> Replace(Ptr<Node> gateway,
                                         std::shared_ptr<const phymodel::Tables> tables) {
    Ptr<LoraNetDevice> device;
    for (uint32_t i = 0; !device && i < gateway->GetNDevices(); ++i) {
      device = DynamicCast<LoraNetDevice>(gateway->GetDevice(i));
    }
    Ptr<GatewayLoraPhy> old = device ? DynamicCast<GatewayLoraPhy>(device->GetPhy()) : nullptr;
    NS_ABORT_MSG_UNLESS(old, "the node has no LoRa gateway PHY: call LoraHelper::Install first");

    auto phy = CreateObject<PhymodelGatewayPhy>();
    phy->m_tables = std::move(tables);
    // A pointer to a member is the one way to read another object's protected base members.
    phy->m_frequencies = (*old).*(&PhymodelGatewayPhy::m_frequencies);
    phy->m_receptionPaths = (*old).*(&PhymodelGatewayPhy::m_receptionPaths);
    phy->SetDevice(device);
    phy->SetChannel(old->GetChannel());
    old->GetChannel()->Remove(old);
    old->GetChannel()->Add(phy);
    device->SetPhy(phy);
    device->GetMac()->SetPhy(phy);
    return phy;
  }

  int64_t AssignStreams(int64_t stream) {
    m_uniform->SetStream(stream);
    return 1;
  }

  void Send(Ptr<Packet> packet, LoraTxParameters parameters, double frequencyMHz,
            double powerDbm) override {
    const Time now = Simulator::Now();
    Radio().transmit(now.GetSeconds(), (now + GetOnAirTime(packet, parameters)).GetSeconds());
    SimpleGatewayLoraPhy::Send(packet, parameters, frequencyMHz, powerDbm);
  }

  void StartReceive(Ptr<Packet> packet, double powerDbm, uint8_t sf, Time duration,
                    double frequencyMHz) override {
    m_phyRxBeginTrace(packet);
    const Time now = Simulator::Now();
    phymodel::Transmission frame;
    frame.start_s = now.GetSeconds();
    frame.end_s = (now + duration).GetSeconds();
    frame.rssi_dbm = powerDbm;
    frame.sf = sf;
    frame.bandwidth_hz = m_bandwidthHz;
    frame.frequency_hz = frequencyMHz * 1e6;
    frame.phy_bytes = static_cast<int>(packet->GetSize());
    frame.coding_rate = static_cast<phymodel::CodingRate>(4 + m_codingRate);
    Simulator::Schedule(duration, &PhymodelGatewayPhy::Finish, this, packet, frequencyMHz,
                        Radio().hear(frame));
  }

 private:
  phymodel::GatewayRadio& Radio() {
    using phymodel::Model;
    using phymodel::Synchronisation;
    if (m_radio) return *m_radio;
    NS_ABORT_MSG_IF(m_sx1301 && m_coherent, "the SX1301 is not coherent");
    phymodel::RadioSettings settings;
    settings.receiver = m_sx1301 ? Model::sx1301 : m_coherent ? Model::coherent : Model::noncoherent;
    if (m_synchronisation == "ideal") settings.synchronisation = Synchronisation::ideal;
    if (m_synchronisation == "single") settings.synchronisation = Synchronisation::single;
    if (m_synchronisation == "parallel") settings.synchronisation = Synchronisation::parallel;
    NS_ABORT_MSG_UNLESS(settings.synchronisation || m_synchronisation.empty(),
                        "Synchronisation must be ideal, single or parallel");
    settings.takeover_symbols = m_takeoverSymbols;
    settings.decoding = m_decoding;
    settings.demodulators = static_cast<int>(m_receptionPaths.size());
    settings.noise_figure_db = m_noiseFigureDb;
    settings.phase_std_rad = m_phaseStdRad;
    settings.seed = static_cast<uint64_t>(m_uniform->GetValue() * 0x1p53);
    return m_radio.emplace(*m_tables, settings);
  }

  // The module has no trace for a loss to noise, nor for a receiver that is locked on another frame.
  void Finish(Ptr<Packet> packet, double frequencyMHz, phymodel::GatewayRadio::Arrival arrival) {
    using phymodel::Outcome;
    m_phyRxEndTrace(packet);
    const uint32_t node = m_device->GetNode()->GetId();
    switch (Radio().outcome(arrival)) {
      case Outcome::out_of_range:
        return m_underSensitivity(packet, node);
      case Outcome::gateway_transmitting:
        return m_noReceptionBecauseTransmitting(packet, node);
      case Outcome::no_demodulator:
        return m_noMoreDemodulators(packet, node);
      case Outcome::delivered:
        break;
      default:
        return m_interferedPacket(packet, node);
    }
    m_successfullyReceivedPacket(packet, node);
    LoraTag link;  // The network server reads these for ADR and for its reply.
    packet->PeekPacketTag(link);
    link.SetFrequency(frequencyMHz);
    link.SetReceivePower(arrival->frame.rssi_dbm);
    packet->ReplacePacketTag(link);
    if (!m_rxOkCallback.IsNull()) m_rxOkCallback(packet);
  }

  std::shared_ptr<const phymodel::Tables> m_tables;
  std::optional<phymodel::GatewayRadio> m_radio;
  Ptr<UniformRandomVariable> m_uniform = CreateObject<UniformRandomVariable>();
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

}  // namespace ns3::lorawan
