// phymodel: the chance that a LoRa frame is lost. It needs C++17 and the standard library only.
//
//   const phymodel::Tables tables("phymodel.tables");  // from `lut export --format cpp DIR`
//   phymodel::Packet packet;
//   packet.sf = 7;
//   packet.snr_db = -9;
//   packet.phy_bytes = 22;
//   const double per = tables.per(packet);
//
// `Tables` gives error rates. `GatewayRadio` and `NodeRadio` decide the frames of a simulation.
// Names, units and results are those of the Python package, whose manual is the docs/ cited below.
// Nothing in phymodel::detail is meant for programs.
//
// "The paper" is Afisiadis, Li, Burg and Balatsoukas-Stimming, "On the Advantage of Coherent LoRa
// Detection in the Presence of Interference".
//
// Bad arguments throw std::invalid_argument, and a bad file std::runtime_error. Do not compile with
// -ffast-math, since infinite SIRs and SNRs are valid.

#pragma once

#include "types.hpp"
#include "receivers.hpp"
#include "tables.hpp"
#include "radio.hpp"
#include "node.hpp"
