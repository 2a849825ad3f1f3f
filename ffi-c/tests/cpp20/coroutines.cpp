// co_await and std::stop_token.
#include <condition_variable>
#include <deque>
#include <mutex>

#include "../cpp/harness.hpp"
#include "task.hpp"

namespace {

/// Runs coroutines in turn on one thread.
struct Loop {
  struct Yield : std::suspend_always {
    explicit Yield(Loop &owner) : loop(owner) {}
    void await_suspend(std::coroutine_handle<> coroutine) { loop.ready.push_back(coroutine); }
    Loop &loop;
  };

  void run() {
    for (; !ready.empty(); ready.pop_front()) ready.front().resume();
  }

  std::deque<std::coroutine_handle<>> ready;
};

template <class Awaitable>
Task pass_through(Awaitable seat) {
  const Permit permit = co_await std::move(seat);
  CHECK(permit);
}

Task work_inside(const Group &group, Loop &loop, int &inside, int &most) {
  const Permit permit = co_await group.co_acquire();
  most = std::max(most, ++inside);
  co_await Loop::Yield(loop);
  inside--;
}

Task read_once(const Once<int> &once, int &value) {
  const auto start = [&](auto done) { return once.get_async(done); };
  value = *co_await make_awaitable<Lease<int>>(start);
}

}  // namespace

TEST(g7_coroutines_on_one_thread_stay_within_the_limit_of_a_reentrant_group) {
  const auto group = Gate().group("a", 2, true);
  Loop loop;
  int inside = 0, most = 0;
  std::vector<Task> tasks;
  for (int i = 0; i < 20; i++) tasks.push_back(work_inside(group, loop, inside, most));
  loop.run();
  for (const auto &task : tasks) CHECK(task.succeeded());
  CHECK(most == 2);
}

TEST(a_long_queue_of_coroutines_does_not_overflow_the_stack) {
  const auto group = Gate().group("a", 1);
  auto held = group.acquire();
  std::vector<Task> tasks;
  for (int i = 0; i < 20'000; i++) tasks.push_back(pass_through(group.co_acquire()));
  CHECK(!tasks.front().succeeded());
  held.release();
  CHECK(tasks.back().succeeded());
}

TEST(k1_a_key_can_be_awaited) {
  const KeyedLock locks;
  auto held = locks.acquire_read(std::string(100, 'k'));
  auto later = locks.co_acquire_write(std::string(100, 'k'));
  CHECK(pass_through(locks.co_acquire_read(std::string(100, 'k'))).succeeded());
  const Task writer = pass_through(std::move(later));
  CHECK(!writer.succeeded());
  held.release();
  CHECK(writer.succeeded() && locks.size() == 0);
}

TEST(any_async_method_can_be_awaited) {
  const Once<int> once;
  std::optional<Promise<int>> making;
  once.get_async([&](Promise<int> promise) { making = promise; }, [](auto) {});
  int value = 0;
  const Task reader = read_once(once, value);
  making->set_value(5);
  CHECK(reader.succeeded() && value == 5);
}

TEST(x3_a_coroutine_that_is_stopped_or_destroyed_gives_up_its_place) {
  const Gate gate;
  const auto group = gate.group("a", 1);
  auto held = group.acquire();
  std::stop_source source;
  const Task stopped = pass_through(group.co_acquire(source.get_token()));
  pass_through(group.co_acquire());
  CHECK(gate.snapshot().waiting == 1);
  source.request_stop();
  CHECK(is<CancelledError>(stopped.error()) && gate.snapshot().waiting == 0);
  held.release();
  CHECK(is<CancelledError>(pass_through(group.co_acquire(source.get_token())).error()));
  gate.close();
  CHECK(is<ClosedError>(pass_through(group.co_acquire()).error()));
}

TEST(x3_a_stop_that_races_a_grant_loses_no_seat) {
  const Gate gate;
  const auto group = gate.group("a", 1);
  for (int round = 0; round < 100; round++) {
    auto held = group.acquire();
    std::stop_source source;
    std::optional<Task> task;
    in_parallel(3, [&](int role) {
      if (role == 0) task.emplace(pass_through(group.co_acquire(source.get_token())));
      if (role == 1 + round % 2) source.request_stop();
      if (role == 2 - round % 2) held.release();
    });
    CHECK(task->succeeded() || is<CancelledError>(task->error()));
    CHECK(gate.snapshot().inside == 0);
  }
}

TEST(x2_a_stop_token_ends_a_blocking_wait) {
  const Gate gate;
  const auto group = gate.group("a", 1);
  auto held = group.acquire();
  {
    const std::jthread plain(
        [&](std::stop_token stop) { THROWS(CancelledError, group.enter(stop)); });
    const std::jthread timed([&](std::stop_token stop) {
      THROWS(CancelledError, group.enter({1h, stop}));
    });
    until([&] { return gate.snapshot().waiting == 2; });
  }
  std::stop_source source;
  const Wait kept(std::chrono::steady_clock::now() + 1ms, source.get_token());
  THROWS(TimeoutError, group.enter(kept));
  held.release();
  source.request_stop();
  THROWS(CancelledError, group.enter(kept));
  CHECK(group.enter(std::stop_token()));
}

TEST(a_copy_of_a_wait_keeps_its_stop_token) {
  constexpr Wait forever;
  const auto group = Gate().group("a");
  std::stop_source source;
  std::vector<Wait> waits(2, Wait(source.get_token()));
  Wait assigned = forever;
  assigned = waits[0];
  const Wait moved = std::move(waits[1]);
  waits.clear();
  CHECK(group.enter(assigned));
  source.request_stop();
  THROWS(CancelledError, group.enter(assigned));
  assigned = forever;
  CHECK(group.enter(assigned));
  THROWS(CancelledError, group.enter(moved));
}

TEST(a_stop_token_ends_a_wait_on_a_condition_under_a_group) {
  const Gate gate;
  const auto group = gate.group("a", 1);
  std::condition_variable_any never;
  std::jthread([&](std::stop_token stop) {
    std::unique_lock lock(group);
    CHECK(!never.wait(lock, stop, [] { return false; }) && gate.snapshot().inside == 1);
  });
}
