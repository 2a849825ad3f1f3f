// Boost.Fiber, in the form that docs/cpp.md recommends.
#include <boost/fiber/fiber.hpp>
#include <boost/fiber/future/future.hpp>
#include <boost/fiber/future/promise.hpp>
#include <boost/fiber/operations.hpp>

#include "../cpp/harness.hpp"

static Permit acquire_in_fiber(const Group &group) {
  boost::fibers::promise<Result<Permit>> promise;
  auto future = promise.get_future();
  group.acquire_async([granted = std::move(promise)](Result<Permit> result) mutable {
    granted.set_value(std::move(result));
  });
  return future.get().get();
}

TEST(g7_fibers_stay_within_the_limit_of_a_reentrant_group) {
  const auto group = Gate().group("a", 1, true);
  int inside = 0, most = 0, done = 0;
  in_parallel(2, [&](int) {
    std::vector<boost::fibers::fiber> fibers;
    for (int i = 0; i < 10; i++) {
      fibers.emplace_back([&] {
        const Permit permit = acquire_in_fiber(group);
        most = std::max(most, ++inside);
        boost::this_fiber::yield();
        inside--, done++;
      });
    }
    for (auto &fiber : fibers) fiber.join();
  });
  CHECK(most == 1 && done == 20);
}
