// The cost of the C++ lookups, with std::exp in the same run as the yardstick.
//
//   lut export --format cpp build
//   c++ -std=c++17 -O2 -Ibuild benchmarks/lookup.cpp -o build/lookup
//   build/lookup build/phymodel.tables

#include "phymodel.hpp"

#include <chrono>
#include <cstdio>
#include <random>

namespace {

struct Point {
  phymodel::Frame frame;
  double sir_db, n_interfered, lambda_cfo;
};

template <class Call>
double best_ns(const std::vector<Point>& points, Call call) {
  double best = phymodel::inf;
  for (int round = 0; round < 9; ++round) {
    const auto start = std::chrono::steady_clock::now();
    double sum = 0;
    for (const Point& point : points) sum += call(point);
    const volatile double kept = sum;
    const std::chrono::duration<double, std::nano> time = std::chrono::steady_clock::now() - start;
    best = std::min(best, 0 * kept + time.count() / static_cast<double>(points.size()));
  }
  return best;
}

}  // namespace

int main(int argc, char* argv[]) {
  const phymodel::Tables tables(argc > 1 ? argv[1] : "phymodel.tables");
  std::mt19937 rng(0);
  const auto uniform = [&](double low, double high) {
    return std::uniform_real_distribution<double>(low, high)(rng);
  };
  std::vector<Point> points(300000);
  for (Point& point : points) {
    const int sf = static_cast<int>(uniform(7, 13));
    const auto receiver = static_cast<phymodel::Receiver>(rng() % 2);
    point = {{sf, uniform(6, 36) - 3 * sf, 43, receiver},
             uniform(-10, 15),
             uniform(1, 43),
             uniform(0, 1)};
  }

  const double exp_ns = best_ns(points, [](const Point& p) { return std::exp(p.sir_db); });
  const auto show = [&](const char* name, auto call) {
    const double ns = best_ns(points, call);
    std::printf("%-28s %6.0f ns, %4.0f times std::exp\n", name, ns, ns / exp_ns);
  };
  show("fer", [&](const Point& p) { return tables.fer(p.frame, p.sir_db, p.n_interfered); });
  show("fer with a carrier offset",
       [&](const Point& p) { return tables.fer(p.frame, p.sir_db, p.n_interfered, p.lambda_cfo); });
  show("per, one interferer", [&](const Point& p) {
    const phymodel::Packet packet{p.frame.sf, p.frame.snr_db, 22, phymodel::CodingRate::cr4_5,
                                  p.frame.receiver};
    return tables.per(packet, {{-20, p.n_interfered, p.sir_db}});
  });
  show("frame_fer, two interferers", [&](const Point& p) {
    return tables.frame_fer(p.frame, {{-20, p.n_interfered, p.sir_db}, {10, 65, 4, {}, {}, 12.25}});
  });
}
