// A gateway PHY for the ns-3 lorawan module that decides receptions with phymodel's tables.
//
//   auto tables = std::make_shared<const phymodel::Tables>("phymodel.tables");
//   auto phy = PhymodelGatewayPhy::Replace(gateway, tables);   // after LoraHelper::Install
//   phy->SetAttribute("Coherent", BooleanValue(true));
//
// The module still applies its sensitivity, its reception paths and half duplex. It does not tell
// a PHY a frame's bandwidth or preamble, so all frames are taken to have `Bandwidth` and 8
// upchirps.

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
#include "ns3/uinteger.h"

#include <algorithm>
#include <list>
#include <memory>
#include <vector>

namespace ns3::lorawan {

class PhymodelGatewayPhy : public SimpleGatewayLoraPhy {
 public:
  static TypeId GetTypeId() {
    using Self = PhymodelGatewayPhy;
    static TypeId id =
        TypeId("ns3::PhymodelGatewayPhy")
            .SetParent<SimpleGatewayLoraPhy>()
            .AddConstructor<Self>()
            .AddAttribute("Coherent", "Whether detection is coherent", BooleanValue(false),
                          MakeBooleanAccessor(&Self::m_coherent), MakeBooleanChecker())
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

  // The module's own list of interferers misses frames that start while the gateway transmits,
  // and forgets those that ended 2 s ago, which is within a long SF12 frame. So we keep our own.
  void StartReceive(Ptr<Packet> packet, double powerDbm, uint8_t sf, Time duration,
                    double frequencyMHz) override {
    const Time now = Simulator::Now();
    m_longest = std::max(m_longest, duration);
    while (!m_heard.empty() && m_heard.front().start + 2 * m_longest < now) m_heard.pop_front();

    phymodel::Transmission frame;
    frame.start_s = now.GetSeconds();
    frame.end_s = (now + duration).GetSeconds();
    frame.rssi_dbm = powerDbm;
    frame.sf = sf;
    frame.bandwidth_hz = m_bandwidthHz;
    frame.frequency_hz = frequencyMHz * 1e6;
    frame.phy_bytes = static_cast<int>(packet->GetSize());
    frame.coding_rate = static_cast<phymodel::CodingRate>(4 + m_codingRate);
    m_heard.push_back({packet, now, frame});
    SimpleGatewayLoraPhy::StartReceive(packet, powerDbm, sf, duration, frequencyMHz);
  }

  void EndReceive(Ptr<Packet> packet, Ptr<LoraInterferenceHelper::Event> event) override {
    const auto path = std::find_if(m_receptionPaths.begin(), m_receptionPaths.end(),
                                   [&](const auto& one) { return one->GetEvent() == event; });
    if (path != m_receptionPaths.end()) {
      (*path)->Free();
      --m_occupiedReceptionPaths;
    }
    m_phyRxEndTrace(packet);

    const uint32_t node = m_device->GetNode()->GetId();
    if (m_uniform->GetValue() < Fer(packet, event->GetStartTime())) {
      m_interferedPacket(packet, node);  // The module has no trace for a loss to noise.
      return;
    }
    m_successfullyReceivedPacket(packet, node);
    LoraTag link;  // The network server reads these for ADR and for its reply.
    packet->PeekPacketTag(link);
    link.SetFrequency(event->GetFrequency());
    link.SetReceivePower(event->GetRxPowerdBm());
    packet->ReplacePacketTag(link);
    if (!m_rxOkCallback.IsNull()) m_rxOkCallback(packet);
  }

 private:
  struct Heard {
    Ptr<Packet> packet;
    Time start;
    phymodel::Transmission frame;
  };

  double Fer(Ptr<Packet> packet, Time start) const {
    phymodel::Transmission wanted;
    std::vector<phymodel::Transmission> others;
    for (const Heard& heard : m_heard) {
      if (heard.packet == packet && heard.start == start) {
        wanted = heard.frame;
      } else {
        others.push_back(heard.frame);
      }
    }
    const auto receiver =
        m_coherent ? phymodel::Receiver::coherent : phymodel::Receiver::noncoherent;
    const auto look_up =
        m_decoding ? &phymodel::Tables::transmission_per : &phymodel::Tables::transmission_fer;
    return (*m_tables.*look_up)(wanted, others, m_noiseFigureDb, receiver, m_phaseStdRad);
  }

  std::shared_ptr<const phymodel::Tables> m_tables;
  Ptr<UniformRandomVariable> m_uniform = CreateObject<UniformRandomVariable>();
  std::list<Heard> m_heard;
  Time m_longest;
  bool m_coherent = false;
  bool m_decoding = true;
  uint8_t m_codingRate = 1;
  double m_phaseStdRad = 0;
  double m_noiseFigureDb = 6;
  double m_bandwidthHz = 125e3;
};

}  // namespace ns3::lorawan
