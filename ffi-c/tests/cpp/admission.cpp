// Live limits, weights, queue caps, waiting for idle, and totals.
#include <mutex>

#include "harness.hpp"

TEST(g11_a_limit_changes_at_once) {
  const Gate gate;
  const auto group = gate.group("a", 1);
  const auto first = group.acquire();
  Permit second;
  std::thread waiter([&] { second = group.acquire(); });
  until([&] { return gate.snapshot().waiting == 1; });
  group.set_limit(2);
  waiter.join();
  group.set_limit(size_t{1});
  CHECK(group.limit() == 1 && gate.snapshot().inside == 2);
  second.release();
  CHECK(!group.try_acquire());
  group.set_limit(std::nullopt);
  CHECK(!group.limit() && group.try_acquire());
  group.set_limit(gate.group("b", 7).limit());
  CHECK(gate.group("a", 1).limit() == 7);
}

TEST(x5_a_bad_limit_weight_or_cap_changes_nothing) {
  const Gate gate;
  const auto group = gate.group("a", 3);
  for (const int64_t bad : {int64_t{0}, int64_t{-1}, int64_t{GATE_AS_IS}, INT64_MIN}) {
    THROWS(InvalidArgumentError, group.set_limit(bad));
    THROWS(InvalidArgumentError, group.weighted(bad).enter());
    THROWS(InvalidArgumentError, gate.group("b", GroupOptions{bad}));
    THROWS(InvalidArgumentError, gate.group("b", {1, false, bad}));
  }
  THROWS(LimitExceededError, group.set_limit(GATE_MAX_LIMIT + 1));
  THROWS(LimitExceededError, gate.group("b", {1, false, GATE_MAX_LIMIT + 1}));
  THROWS(InvalidArgumentError, group.weighted(UINT64_MAX));
  THROWS(InvalidArgumentError, group.weighted((int64_t{1} << 32) + 1).try_enter());
  THROWS(InvalidArgumentError, group.weighted(4).try_lock());
  THROWS(InvalidArgumentError, group.weighted(4).acquire_async([](auto) { CHECK(false); }));
  const auto seen = gate.snapshot();
  CHECK(group.limit() == 3 && seen.inside == 0 && seen.groups.size() == 1);
}

TEST(g2_empty_braces_still_mean_no_limit) {
  const Gate gate;
  CHECK(!gate.group("a", {}).limit() && gate.group("b", {2}).limit() == 2);
}

TEST(g12_every_way_in_takes_a_weight) {
  const Gate gate;
  const auto group = gate.group("a", 5);
  const WeightedGroup heavy = group.weighted(3);
  const auto check_held = [&](const auto &guard) {
    CHECK(guard && gate.snapshot().inside == 3 && !heavy.try_acquire());
    CHECK(group.weighted(2).try_acquire());
  };
  check_held(heavy.enter());
  check_held(heavy.try_enter());
  check_held(heavy.acquire(1s));
  check_held(heavy.try_acquire());
  check_held(std::unique_lock(heavy));
  check_held(std::unique_lock(heavy, 1s));
  Permit held;
  heavy.acquire_async([&](Result<Permit> result) { held = result.get(); });
  check_held(held);
  CHECK(!heavy.try_enter() && !heavy.try_lock_for(1ms));
  THROWS(TimeoutError, heavy.acquire(1ms));
  held.release();
  const auto scoped = heavy.enter();
  THROWS(DeadlockError, group.enter());
}

TEST(g12_the_weights_inside_stay_within_a_changing_limit) {
  const Gate gate;
  const auto group = gate.group("a", 4);
  std::atomic<int> inside{0};
  in_parallel(4, [&](int thread) {
    for (int round = 0; round < 300; round++) {
      const auto permit = group.weighted(thread + 1).enter();
      CHECK((inside += thread + 1) <= 6);
      if (thread == 0) group.set_limit(4 + round % 3);
      std::this_thread::yield();
      inside -= thread + 1;
    }
  });
  CHECK(gate.snapshot().inside == 0);
}

TEST(x5_a_weighted_group_follows_its_group_and_ends_with_it) {
  const Gate gate;
  Group group = gate.group("a");
  const auto heavy = group.weighted(2);
  Group moved = std::move(group);
  THROWS(InvalidHandleError, group.enter());
  THROWS(InvalidHandleError, group.weighted(2).enter());
  const auto permit = heavy.acquire();
  moved = gate.group("b");
  THROWS(InvalidHandleError, heavy.acquire());
  CHECK(gate.snapshot().inside == 2 && !moved.try_acquire());
}

TEST(g13_a_full_queue_throws_and_g16_counts_it) {
  const Gate gate;
  const auto group = gate.group("a", {1, false, 1});
  CHECK(group.max_waiting() == 1 && !gate.group(std::string("b\0c", 3)).max_waiting());
  const auto held = group.acquire();
  THROWS(TimeoutError, group.acquire(2ms));
  std::exception_ptr first, second;
  const auto request = group.acquire_async([&](auto result) { first = result.error(); });
  group.acquire_async([&](auto result) { second = result.error(); });
  CHECK(!first && is<FullError>(second));
  THROWS(FullError, group.enter());
  THROWS(FullError, group.try_lock_for(1s));
  CHECK(!group.try_enter());
  request.time_out();

  const GateStats stats = gate.stats();
  const GroupStats &a = stats.groups.at(0), &b = stats.groups.at(1);
  CHECK(stats.switches == 1 && a.name == "a" && b.name.size() == 3 && b.waits == 0);
  CHECK(a.waits == 2 && a.timeouts == 2 && a.rejected == 3 && a.waited > 0ms);
}

TEST(g14_a_shutdown_waits_for_those_inside) {
  const Gate gate;
  const auto group = gate.group("a");
  gate.wait_idle(0s);
  auto held = group.enter();
  THROWS(DeadlockError, gate.wait_idle());
  gate.close();
  std::exception_ptr cancelled;
  gate.wait_idle_async([&](Result<void> result) { cancelled = result.error(); }).cancel();
  CHECK(is<CancelledError>(cancelled));

  bool left = false, told = false;
  gate.wait_idle_async([&](Result<void> result) { told = static_cast<bool>(result); });
  std::atomic<bool> timed_out{false};
  std::thread shutdown([&] {
    THROWS(TimeoutError, gate.wait_idle(1ms));
    timed_out = true;
    gate.wait_idle();
    CHECK(left);
  });
  until([&] { return timed_out.load(); });
  CHECK(!told);
  left = true;
  held.release();
  shutdown.join();
  CHECK(told);
}

TEST(g14_waiters_are_cancelled_by_group_or_all_at_once) {
  const Gate gate;
  const auto a = gate.group("a", 1), b = gate.group("b");
  auto held = a.acquire();
  std::thread for_a([&] { THROWS(CancelledError, a.enter()); });
  std::thread for_b([&] { THROWS(CancelledError, b.weighted(2).enter()); });
  until([&] { return gate.snapshot().waiting == 2; });
  CHECK(b.cancel_waiters() == 1 && gate.snapshot().waiting == 1);
  CHECK(gate.cancel_waiters() == 1 && gate.cancel_waiters() == 0);
  for_a.join();
  for_b.join();
  held.release();
  CHECK(b.try_enter());
}
