#include "agent/config/random.hpp"

namespace nkprobe {

Random::Random(std::uint64_t seed, std::uint64_t stream) {
  std::seed_seq words{seed, seed >> 32, stream, stream >> 32};
  engine_.seed(words);
}

Unsigned Random::up_to(Unsigned last) {
  if (last >> 40 == 0) return last == 0 ? 0 : engine_() % (static_cast<std::uint64_t>(last) + 1);
  const Unsigned high = engine_();
  const Unsigned bits = high << 64 | engine_();
  return last == ~Unsigned{0} ? bits : bits % (last + 1);
}

}  // namespace nkprobe
