// Groups and keys under the standard lock types, and deadlines.
#include <condition_variable>
#include <mutex>
#include <shared_mutex>

#include "harness.hpp"

using Steady = std::chrono::steady_clock;

template <class Check>
static void on_another_thread(Check check) {
  std::thread(check).join();
}

TEST(g1_standard_locks_keep_groups_apart) {
  const Gate gate;
  const auto reads = gate.group("reads", 2), writes = gate.group("writes", 1);
  {
    const std::shared_lock reading(reads);
    on_another_thread([&] {
      CHECK(!std::unique_lock(writes, std::try_to_lock));
      CHECK(!std::unique_lock(writes, 1ms) && !std::unique_lock(writes, -1s));
      CHECK(!std::shared_lock(writes, Steady::now() + 1ms));
      const std::shared_lock second(reads, 1ms);
      CHECK(second && gate.snapshot().inside == 2);
      on_another_thread([&] { CHECK(!std::shared_lock(reads, std::try_to_lock)); });
    });
    CHECK(gate.snapshot().inside == 1);
  }
  int count = 0;
  in_parallel(4, [&](int) {
    for (int i = 0; i < 200; i++) {
      const std::lock_guard writing(writes);
      count++;
    }
  });
  CHECK(count == 800 && gate.snapshot().inside == 0);
}

TEST(g7_a_standard_lock_is_a_scope) {
  const Gate gate, other;
  const auto plain = gate.group("plain"), nesting = other.group("nesting", 1, true);
  const std::scoped_lock both(plain, nesting);
  THROWS(DeadlockError, plain.lock());
  { const std::lock_guard nested(nesting); }
  CHECK(gate.snapshot().inside == 1 && other.snapshot().inside == 1);
}

TEST(x5_only_the_thread_that_locked_can_unlock) {
  const Gate gate;
  const auto group = gate.group("a");
  THROWS(InvalidHandleError, group.unlock());
  const std::lock_guard held(group);
  on_another_thread([&] { THROWS(InvalidHandleError, group.unlock()); });
  CHECK(gate.snapshot().inside == 1);
}

TEST(x5_two_groups_of_one_gate_cannot_be_locked_together) {
  const Gate gate;
  const auto a = gate.group("a"), b = gate.group("b");
  THROWS(DeadlockError, std::lock(a, b));
  CHECK(gate.snapshot().inside == 0);
  gate.close();
  THROWS(ClosedError, a.try_lock());
}

TEST(many_locks_unlock_in_any_order) {
  std::vector<Gate> gates(20);
  std::vector<Group> groups;
  for (const auto &gate : gates) groups.push_back(gate.group("a"));
  for (const auto &group : groups) group.lock();
  for (size_t step = 0; step < groups.size(); step++) {
    const size_t index = step * 7 % groups.size();
    CHECK(gates[index].snapshot().inside == 1);
    groups[index].unlock();
    CHECK(gates[index].snapshot().inside == 0);
  }
}

TEST(k1_scoped_lock_takes_keys_in_any_order) {
  const KeyedLock accounts;
  std::array<int, 2> balance{};
  in_parallel(4, [&](int thread) {
    const auto from = static_cast<size_t>(thread % 2), to = 1 - from;
    const auto first = accounts.mutex(from), second = accounts.mutex(to);
    for (int i = 0; i < 100; i++) {
      const std::scoped_lock both(first, second);
      balance[from]--, balance[to] += 2;
    }
  });
  CHECK(balance[0] == 200 && balance[1] == 200 && accounts.size() == 0);
}

TEST(k1_a_key_is_a_shared_timed_mutex) {
  const KeyedLock locks;
  const auto row = locks.mutex(std::string(100, 'k'));
  const std::shared_lock reading(row);
  on_another_thread([&] {
    CHECK(!locks.try_write(std::string(100, 'k')));
    CHECK(!std::unique_lock(row, std::try_to_lock) && !std::unique_lock(row, 1ms));
    CHECK(!std::unique_lock(row, std::chrono::system_clock::now()));
    CHECK(std::shared_lock(row, std::try_to_lock));
    CHECK(std::shared_lock(row, -1ms));
    CHECK(std::shared_lock(row, Steady::now()));
  });
  THROWS(InvalidArgumentError, locks.mutex(static_cast<const char *>(nullptr)).lock());
}

template <class Lockable>
static void take_turns(const Lockable &lockable) {
  std::condition_variable_any changed;
  int turn = 0;
  in_parallel(3, [&](int thread) {
    for (int i = 0; i < 20; i++) {
      std::unique_lock lock(lockable);
      changed.wait(lock, [&] { return turn % 3 == thread; });
      turn++;
      changed.notify_all();
    }
  });
  CHECK(turn == 60);
}

TEST(groups_and_keys_work_with_condition_variable_any) {
  take_turns(Gate().group("a", 1));
  const KeyedLock locks;
  take_turns(locks.mutex(7));
}

TEST(x2_a_deadline_ends_a_wait_and_is_not_restarted) {
  const auto group = Gate().group("a", 1);
  const auto held = group.acquire();
  const auto deadline = Steady::now() + 20ms;
  const Wait wait(deadline);
  THROWS(TimeoutError, group.enter(wait));
  CHECK(Steady::now() >= deadline && wait.native()->timeout_ns == 0);
  const CancelToken token;
  token.cancel();
  THROWS(CancelledError, group.enter({Steady::now() + 1h, token}));
}

TEST(a_wait_can_be_a_constant) {
  static constexpr Wait forever, copy = forever;
  static_assert(std::is_nothrow_move_constructible_v<Wait>);
  CHECK(Gate().group("a").enter(copy));
}

TEST(x2_any_deadline_converts) {
  using Hours = std::chrono::time_point<std::chrono::system_clock, std::chrono::hours>;
  using Fractional = std::chrono::time_point<Steady, std::chrono::duration<double>>;
  CHECK(Wait(Hours::max()).native()->timeout_ns == GATE_FOREVER);
  CHECK(Wait(Hours::min()).native()->timeout_ns == 0);
  CHECK(Gate().group("a").enter(Steady::time_point::min()));
  THROWS(InvalidArgumentError, Wait(Fractional(Fractional::duration(std::nan("")))));
}
