// X9 at the real limit. This is a program of its own because it is too large for valgrind.
#include "cpp/harness.hpp"

TEST(x9_running_out_of_leases_is_not_cached_as_a_factorys_failure) {
  const Once<int> once([] { return 7; }, {/*cache_errors=*/true});
  const Property<std::string> filler("x");
  std::vector<Lease<const std::string>> leases;
  leases.reserve(GATE_MAX_HANDLES);
  while (leases.size() < GATE_MAX_HANDLES) leases.push_back(filler.get());

  THROWS(LimitExceededError, once.get());
  THROWS(LimitExceededError, filler.swap("y"));
  THROWS(LimitExceededError, filler.update([](const std::string &) { return "y"; }));
  CHECK(!once.is_set() && filler.version() == 0);
  leases.pop_back();
  CHECK(*once.get() == 7);
}
