// Waits, gates and keyed locks.
#include "harness.hpp"

template <class... Guards>
constexpr bool only_move = ((!std::is_copy_constructible_v<Guards> &&
                             std::is_nothrow_move_constructible_v<Guards> &&
                             std::is_nothrow_move_assignable_v<Guards>)&&...);
static_assert(only_move<Permit, Lease<int>, Override, Subscription, Gate, Group, KeyedLock>);
static_assert(sizeof(Permit) == sizeof(uint64_t));

static uint64_t nanoseconds(const Wait &wait) { return wait.native()->timeout_ns; }
using Seconds = std::chrono::duration<double>;

TEST(x2_any_duration_converts) {
  CHECK(nanoseconds({}) == GATE_FOREVER);
  CHECK(nanoseconds(0s) == 0 && nanoseconds(Seconds(-0.0)) == 0);
  CHECK(nanoseconds(3ms) == 3'000'000 && nanoseconds(Seconds(1.5)) == 1'500'000'000);
  CHECK(nanoseconds(std::chrono::duration<uint8_t, std::ratio<60>>(2)) == 120'000'000'000);
}

TEST(x2_tiny_rounds_up) {
  CHECK(nanoseconds(Seconds(5e-324)) == 1);
  CHECK(nanoseconds(std::chrono::duration<int, std::pico>(1001)) == 2);
}

TEST(x2_huge_is_forever) {
  for (const Wait &wait : {Wait(std::chrono::hours::max()), Wait(std::chrono::nanoseconds::max()),
                           Wait(Seconds(HUGE_VAL)), Wait(std::chrono::duration<uint64_t>::max())}) {
    CHECK(nanoseconds(wait) == GATE_FOREVER);
  }
}

TEST(x2_negative_and_nan_are_refused) {
  const auto group = Gate().group("a");
  THROWS(InvalidArgumentError, group.enter(-1ns));
  THROWS(InvalidArgumentError, group.enter(Seconds(-1e-30)));
  THROWS(InvalidArgumentError, group.enter(Seconds(std::nan(""))));
  THROWS(InvalidArgumentError, Gate(-1ms));
  THROWS(InvalidArgumentError, set_deadlock_detection(-1s));
}

TEST(x5_each_status_has_its_exception) {
  for (gate_status status = GATE_TIMEOUT; status <= GATE_INTERNAL; status++) {
    try {
      detail::throw_status(status);
    } catch (const GateError &error) {
      CHECK(error.status() == status && typeid(error) != typeid(GateError));
    }
  }
}

TEST(g2_group_options) {
  const Gate gate;
  CHECK(gate.group("a", 3, true).limit() == 3);
  CHECK(gate.group("a").reentrant());
  CHECK(!gate.group(std::string_view()).limit());
  THROWS(InvalidArgumentError, gate.group("a", 4));
  THROWS(InvalidArgumentError, gate.group("a", 3, false));
  THROWS(InvalidArgumentError, gate.group("b", 0));
  THROWS(InvalidArgumentError, gate.group("b", INT32_MIN));
  THROWS(InvalidArgumentError, gate.group("\xff"));
}

TEST(g6_a_permit_moves_and_is_released_once) {
  const Gate gate;
  const auto group = gate.group("a", 2);
  Permit first = group.acquire(), second = group.acquire();
  CHECK(!group.try_acquire());
  first = std::move(second);
  CHECK(first && !second && gate.snapshot().inside == 1);
  Permit &same = first;
  first = std::move(same);
  second.release();
  CHECK(gate.snapshot().inside == 1);
  std::thread([&] { first.release(); }).join();
  CHECK(!first && !gate.snapshot().active);
}

TEST(g7_a_scope_belongs_to_its_thread_and_ends_on_a_throw) {
  const auto group = Gate("database").group("reads");
  try {
    const auto permit = group.enter();
    THROWS(DeadlockError, group.try_enter());
    const auto again = group.enter();
    CHECK(false);
  } catch (const DeadlockError &error) {
    CHECK(strstr(error.what(), "database"));
  }
  CHECK(group.try_enter());
}

TEST(x5_a_moved_from_object_throws) {
  Gate gate;
  CancelToken token;
  const Gate moved_gate = std::move(gate);
  const CancelToken moved_token = std::move(token);
  THROWS(InvalidHandleError, gate.group("a"));
  THROWS(InvalidHandleError, moved_gate.group("a").enter(token));
}

TEST(x3_timeouts_cancellation_and_close_end_a_wait) {
  const Gate gate(0ms);
  const auto a = gate.group("a"), b = gate.group(std::string_view("b\0c", 3), 2);
  const auto held = a.acquire();
  THROWS(TimeoutError, b.enter(1ms));
  const CancelToken token;
  std::thread cancelled([&] { THROWS(CancelledError, b.enter({1h, token})); });
  std::thread closed([&] { THROWS(ClosedError, b.acquire()); });
  until([&] { return gate.snapshot().waiting == 2; });
  const Snapshot seen = gate.snapshot();
  CHECK(seen.active == "a" && seen.inside == 1 && !seen.closed);
  const GroupSnapshot &queue = seen.groups.at(1);
  CHECK(queue.name.size() == 3 && queue.limit == 2 && queue.waiting == 2 &&
        queue.longest_wait > 0s);
  token.cancel();
  cancelled.join();
  gate.close();
  closed.join();
  CHECK(gate.closed() && gate.snapshot().closed);
}

TEST(x3_each_async_request_is_answered_once) {
  const auto group = Gate().group("a", 1);
  Permit held = group.acquire();
  std::vector<Result<Permit>> results;
  const auto ask = [&] {
    return group.acquire_async(
        [&, owned = Tracked()](Result<Permit> result) { results.push_back(std::move(result)); });
  };
  const Request cancelled = ask(), late = ask(), granted = ask();
  cancelled.cancel();
  late.time_out();
  held.release();
  granted.cancel();
  CHECK(results.size() == 3 && !results.at(0) && is<CancelledError>(results.at(0).error()));
  THROWS(TimeoutError, results.at(1).get());
  CHECK(!group.try_acquire() && results.at(2).get());
  CHECK(group.try_acquire());
}

TEST(x3_an_async_callback_that_throws_frees_its_seat) {
  const auto group = Gate().group("a", 1);
  group.acquire_async([](Result<Permit>) { throw Boom{}; });
  CHECK(is<Boom>(take_unhandled().at(0)) && group.try_acquire());
}

TEST(x5_a_refused_request_drops_its_callback_uncalled) {
  THROWS(InvalidArgumentError,
         KeyedLock().acquire_read_async("\xff", [owned = Tracked()](auto) { CHECK(false); }));
}

TEST(k1_keys_lock_on_their_own) {
  const KeyedLock locks;
  Permit reading = locks.acquire_read(1);
  CHECK(locks.try_read(1u) && locks.try_write("1"));
  CHECK(!locks.try_write(int8_t{1}));
  THROWS(TimeoutError, locks.write(1, 1ms));
  Permit writing;
  locks.acquire_write_async(1, [&](Result<Permit> result) { writing = result.get(); });
  CHECK(!writing);
  reading.release();
  CHECK(writing && !locks.try_read(1));
  writing = locks.acquire_write(-1);
  CHECK(locks.try_write(UINT64_MAX) && !locks.try_read(-1));
  writing = locks.read(std::string());
  THROWS(DeadlockError, locks.read(std::string_view()));
  THROWS(InvalidArgumentError, locks.read(static_cast<const char *>(nullptr)));
  CHECK(locks.size() == 1);
}

TEST(a_deadlock_between_threads_is_broken) {
  CHECK(deadlock_detection() == 1s);
  set_deadlock_detection(std::nullopt);
  CHECK(!deadlock_detection());
  set_deadlock_detection(10ms);
  const auto group = Gate("printer").group("jobs", 1);
  const KeyedLock locks("accounts");
  std::atomic<int> holding{0}, broken{0};
  in_parallel(2, [&](int thread) {
    const auto first = thread ? group.enter() : locks.write(7);
    holding++;
    until([&] { return holding == 2; });
    try {
      const auto second = thread ? locks.write(7) : group.enter();
    } catch (const DeadlockError &error) {
      CHECK(strstr(error.what(), "printer") && strstr(error.what(), "accounts"));
      broken++;
    }
  });
  CHECK(broken == 1);
  set_deadlock_detection(1s);
}
