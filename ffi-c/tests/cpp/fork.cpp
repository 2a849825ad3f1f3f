// A forked child.
#include "harness.hpp"

TEST(x6_reset_after_fork_recovers_every_tool) {
  const Gate gate;
  const auto group = gate.group("a", 1);
  const KeyedLock locks;
  const Once<int> once;
  const OnceMap<int, int> map;
  const Property<int> property;
  std::atomic<bool> inside{false}, forked{false};
  const auto stay = [&](int) {
    inside = true;
    until([&] { return forked.load(); });
    return 1;
  };
  std::thread holder([&] {
    const auto seat = group.enter(), key = locks.write(1);
    once.get([&] { return *map.get(1, [&](int) { return property.update(stay); }); });
  });
  until([&] { return inside.load(); });
  in_child([&] {
    const auto two = [](auto...) { return 2; };
    THROWS(ForkedError, group.enter());
    THROWS(ForkedError, locks.write(1));
    THROWS(ForkedError, once.get(two));
    THROWS(ForkedError, map.get(1, two));
    THROWS(ForkedError, property.set(2));
    gate.reset_after_fork(), locks.reset_after_fork(), once.reset_after_fork();
    map.reset_after_fork(), property.reset_after_fork();
    CHECK(group.try_enter() && locks.try_write(1));
    CHECK(*once.get(two) == 2 && *map.get(1, two) == 2 && property.add(2) == 2);
  });
  forked = true;
  holder.join();
}
