// One gateway with phymodel's PHY, and devices that send Poisson uplinks from a disc around it.
// single-gateway.toml is the same scenario for netsim. Prints: sent, delivered, their ratio.

#include "phymodel-gateway-phy.h"

#include "ns3/class-a-end-device-lorawan-mac.h"
#include "ns3/core-module.h"
#include "ns3/lora-helper.h"
#include "ns3/mobility-module.h"
#include "ns3/propagation-module.h"

#include <iostream>

using namespace ns3;
using namespace ns3::lorawan;

namespace {

constexpr uint32_t kPayloadBytes = 13;  // The module adds 9 bytes and no MIC: 22, as in netsim.
constexpr uint8_t kSf7DataRate = 5;

uint64_t sent = 0;
uint64_t delivered = 0;

void CountSent(Ptr<const Packet>, uint32_t) { ++sent; }
void CountDelivered(Ptr<const Packet>, uint32_t) { ++delivered; }

void SendAndWait(Ptr<LorawanMac> mac, Ptr<RandomVariableStream> wait) {
  mac->Send(Create<Packet>(kPayloadBytes));
  Simulator::Schedule(Seconds(wait->GetValue()), &SendAndWait, mac, wait);
}

}  // namespace

int main(int argc, char* argv[]) {
  uint32_t count = 500;
  double radiusM = 1000, periodS = 100, durationS = 2000;
  bool coherent = false, sx1301 = false;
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

  LoraHelper lora;
  LoraPhyHelper phys;
  LorawanMacHelper macs;
  phys.SetChannel(channel);
  phys.SetDeviceType(LoraPhyHelper::GW);
  macs.SetDeviceType(LorawanMacHelper::GW);
  macs.SetRegion(LorawanMacHelper::SingleChannel);  // eight reception paths
  lora.Install(phys, macs, gateway);
  phys.SetDeviceType(LoraPhyHelper::ED);
  macs.SetDeviceType(LorawanMacHelper::ED_A);
  macs.SetRegion(LorawanMacHelper::ALOHA);  // one channel, no duty cycle
  NetDeviceContainer radios = lora.Install(phys, macs, devices);

  auto tables = std::make_shared<const phymodel::Tables>(tablesPath);
  auto phy = PhymodelGatewayPhy::Replace(gateway.Get(0), tables);
  phy->SetAttribute("Coherent", BooleanValue(coherent));
  phy->SetAttribute("Sx1301", BooleanValue(sx1301));
  phy->SetAttribute("Synchronisation", StringValue(synchronisation));
  phy->TraceConnectWithoutContext("ReceivedPacket", MakeCallback(&CountDelivered));

  auto wait = CreateObjectWithAttributes<ExponentialRandomVariable>("Mean", DoubleValue(periodS));
  for (uint32_t i = 0; i < radios.GetN(); ++i) {
    auto radio = DynamicCast<LoraNetDevice>(radios.Get(i));
    DynamicCast<EndDeviceLorawanMac>(radio->GetMac())->SetDataRate(kSf7DataRate);
    radio->GetPhy()->TraceConnectWithoutContext("StartSending", MakeCallback(&CountSent));
    channel->Remove(radio->GetPhy());  // There are no downlinks, so devices need not hear anything.
    Simulator::Schedule(Seconds(wait->GetValue()), &SendAndWait, radio->GetMac(), wait);
  }

  Simulator::Stop(Seconds(durationS));
  Simulator::Run();
  Simulator::Destroy();
  std::cout << sent << ' ' << delivered << ' ' << static_cast<double>(delivered) / sent << '\n';
}
