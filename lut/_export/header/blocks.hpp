// A packet's blocks: a port of phymodel/_packet.py and phymodel/_lookup/blocks.py.
//
// Each nibble of a packet becomes a Hamming codeword. A block of 5 to 8 symbols holds one bit of
// each of its codewords in each symbol. A corrupted symbol is a random one, so each of its bits is
// right half of the time.

#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "checks.hpp"
#include "types.hpp"

namespace phymodel::detail {

inline constexpr int first_block_symbols = 8, header_nibbles = 5, crc_nibbles = 4;
// The decoder reads so many of a block's symbols at the rates 4/7 and 4/8, and at 4/5 and 4/6.
inline constexpr int correcting_symbols = 7, data_symbols = 4;

// How many symbols lie between a frame's downchirps and its first block.
inline int fine_sync_symbols(int sf) { return sf < first_long_sf ? 2 : 0; }

// Whether a packet has low-data-rate optimisation. By default it does if a symbol lasts over 16 ms.
inline bool has_ldro(const Packet& packet) {
  const bool slow = (1 << packet.sf) > 0.016 * packet.bandwidth_hz;
  return packet.sf >= first_long_sf && packet.ldro.value_or(slow);
}

// How a packet's nibbles fill the interleaver's blocks.
struct Blocks {
  explicit Blocks(const Packet& packet)
      : sf(packet.sf),
        symbols(static_cast<int>(packet.coding_rate)),
        first_codewords(sf < first_long_sf ? sf : sf - 2),
        codewords(has_ldro(packet) ? sf - 2 : sf),
        nibbles(2 * packet.phy_bytes + (packet.crc ? crc_nibbles : 0) +
                (packet.explicit_header ? header_nibbles : 0)),
        count(1 + (std::max(nibbles - first_codewords, 0) + codewords - 1) / codewords) {}

  int first_symbol(int block) const {
    return block == 0 ? 0 : first_block_symbols + (block - 1) * symbols;
  }
  int n_symbols() const { return first_symbol(count); }

  // The chance that a block fails, if symbol i is corrupted with the chance `corrupted(i)`.
  //
  // With k corrupted symbols, a codeword survives with the chance s(k) = 1/2^k, or (1 + k)/2^k if
  // its code corrects one bit. A block of C codewords fails with the chance Σ Pr(k)·(1 − s(k)^C).
  template <class Chances>
  double failure(int block, Chances corrupted) const {
    const bool corrects = block == 0 || symbols >= correcting_symbols;
    const int left = block == 0 ? nibbles : nibbles - first_codewords - (block - 1) * codewords;
    const int used = std::min(left, block == 0 ? first_codewords : codewords);
    const std::size_t read = corrects ? correcting_symbols : data_symbols;
    std::array<double, correcting_symbols + 1> exactly{1};  // Pr(k) among the symbols so far
    for (std::size_t i = 0; i < read; ++i) {
      const double p = corrupted(static_cast<std::size_t>(first_symbol(block)) + i);
      for (std::size_t k = i + 1; k > 0; --k) {
        exactly[k] = (1 - p) * exactly[k] + p * exactly[k - 1];
      }
      exactly[0] *= 1 - p;
    }
    double chance = 0;
    for (std::size_t k = 1; k <= read; ++k) {
      const double each = (corrects ? 1.0 + static_cast<double>(k) : 1.0) / (1 << k);
      double survives = 1;
      for (int codeword = 0; codeword < used; ++codeword) survives *= each;
      chance += exactly[k] * (1 - survives);
    }
    return chance;
  }

  int sf;
  int symbols;          // in each block after the first
  int first_codewords;  // in the first block
  int codewords;        // in each later block
  int nibbles;          // in the packet, with its header and CRC
  int count;            // of blocks
};

}  // namespace phymodel::detail
