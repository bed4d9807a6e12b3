// One gateway with phymodel's PHY, and devices that send Poisson uplinks from a disc around it.
// single-gateway.toml is the same scenario for netsim. Prints: sent, delivered, their ratio.

#include "phymodel-gateway-phy.h"

#include "ns3/class-a-end-device-lorawan-mac.h"
#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/propagation-module.h"

#ifdef PHYMODEL_ELORA
#include "ns3/lorawan-helper.h"
#else
#include "ns3/lora-helper.h"
#endif

#include <iostream>

using namespace ns3;
using namespace ns3::lorawan;

namespace {

constexpr uint8_t kSf7DataRate = 5;

uint64_t sent = 0;
uint64_t delivered = 0;

void CountSent(Ptr<const Packet>, uint32_t) { ++sent; }
void CountDelivered(Ptr<const Packet>, uint32_t) { ++delivered; }

void PrintPaths(int, int count) {
  std::cerr << Simulator::Now().GetNanoSeconds() << ' ' << count << '\n';
}

// The devices have one channel and no duty cycle, and the gateway eight reception paths.
#ifdef PHYMODEL_ELORA
using DeviceMac = BaseEndDeviceLorawanMac;
constexpr uint32_t kPayloadBytes = 9;  // ELoRa adds 13 bytes: 22, as in netsim.

NetDeviceContainer Install(Ptr<LoraChannel> channel, NodeContainer nodes, bool gateways) {
  LoraPhyHelper phys;
  LorawanMacHelper macs;
  phys.SetChannel(channel);
  phys.SetType(gateways ? "ns3::GatewayLoraPhy" : "ns3::EndDeviceLoraPhy");
  macs.SetType(gateways ? "ns3::GatewayLorawanMac" : "ns3::ClassAEndDeviceLorawanMac");
  macs.SetRegion(LorawanMacHelper::ALOHA);
  return LorawanHelper().Install(phys, macs, nodes);
}
#else
using DeviceMac = EndDeviceLorawanMac;
constexpr uint32_t kPayloadBytes = 13;  // The module adds 9 bytes and no MIC: 22, as in netsim.

NetDeviceContainer Install(Ptr<LoraChannel> channel, NodeContainer nodes, bool gateways) {
  LoraPhyHelper phys;
  LorawanMacHelper macs;
  phys.SetChannel(channel);
  phys.SetDeviceType(gateways ? LoraPhyHelper::GW : LoraPhyHelper::ED);
  macs.SetDeviceType(gateways ? LorawanMacHelper::GW : LorawanMacHelper::ED_A);
  macs.SetRegion(gateways ? LorawanMacHelper::SingleChannel : LorawanMacHelper::ALOHA);
  return LoraHelper().Install(phys, macs, nodes);
}
#endif

void SendAndWait(Ptr<LorawanMac> mac, Ptr<RandomVariableStream> wait) {
  mac->Send(Create<Packet>(kPayloadBytes));
  Simulator::Schedule(Seconds(wait->GetValue()), &SendAndWait, mac, wait);
}

}  // namespace

int main(int argc, char* argv[]) {
  uint32_t count = 500;
  double radiusM = 1000, periodS = 100, durationS = 2000;
  bool coherent = false, sx1301 = false, ownPhy = false, paths = false;
  std::string synchronisation, tablesPath = "phymodel.tables";
  CommandLine command;
  command.AddValue("devices", "Number of devices", count);
  command.AddValue("radius", "Of the disc, in m", radiusM);
  command.AddValue("period", "Mean time between a device's uplinks, in s", periodS);
  command.AddValue("duration", "Simulated time, in s", durationS);
  command.AddValue("coherent", "Whether the gateway is coherent", coherent);
  command.AddValue("sx1301", "Whether it is today's chip", sx1301);
  command.AddValue("synchronisation", "ideal, single or parallel", synchronisation);
  command.AddValue("tables", "The file from `lut export --format cpp`", tablesPath);
  command.AddValue("own-phy", "Keep the module's own PHY, to compare", ownPhy);
  command.AddValue("paths", "Print the occupied paths to stderr: ns, number", paths);
  command.Parse(argc, argv);

  NodeContainer gateway(1), devices(count);
  MobilityHelper placement;
  placement.Install(gateway);
  gateway.Get(0)->GetObject<MobilityModel>()->SetPosition(Vector(0, 0, 0));
  placement.SetPositionAllocator("ns3::UniformDiscPositionAllocator", "rho", DoubleValue(radiusM));
  placement.Install(devices);

  auto loss = CreateObject<LogDistancePropagationLossModel>();
  loss->SetReference(1, 7.7);
  loss->SetPathLossExponent(3.76);
  auto channel =
      CreateObject<LoraChannel>(loss, CreateObject<ConstantSpeedPropagationDelayModel>());

  Ptr<LoraPhy> phy = DynamicCast<LoraNetDevice>(Install(channel, gateway, true).Get(0))->GetPhy();
  NetDeviceContainer radios = Install(channel, devices, false);

  if (!ownPhy) {
    phy = PhymodelGatewayPhy::Replace(gateway.Get(0), PhymodelGatewayPhy::LoadTables(tablesPath));
    phy->SetAttribute("Coherent", BooleanValue(coherent));
    phy->SetAttribute("Sx1301", BooleanValue(sx1301));
    phy->SetAttribute("Synchronisation", StringValue(synchronisation));
  }
  if (paths) phy->TraceConnectWithoutContext("OccupiedReceptionPaths", MakeCallback(&PrintPaths));
  phy->TraceConnectWithoutContext("ReceivedPacket", MakeCallback(&CountDelivered));

  auto wait = CreateObjectWithAttributes<ExponentialRandomVariable>("Mean", DoubleValue(periodS));
  for (uint32_t i = 0; i < radios.GetN(); ++i) {
    auto radio = DynamicCast<LoraNetDevice>(radios.Get(i));
    DynamicCast<DeviceMac>(radio->GetMac())->SetDataRate(kSf7DataRate);
    radio->GetPhy()->TraceConnectWithoutContext("StartSending", MakeCallback(&CountSent));
    channel->Remove(radio->GetPhy());  // There are no downlinks, so devices need not hear anything.
    Simulator::Schedule(Seconds(wait->GetValue()), &SendAndWait, radio->GetMac(), wait);
  }

  Simulator::Stop(Seconds(durationS));
  Simulator::Run();
  Simulator::Destroy();
  std::cout << sent << ' ' << delivered << ' ' << static_cast<double>(delivered) / sent << '\n';
}
