// The switch hook, blocking and async.
#include <pthread.h>

#include <future>
#include <mutex>

#include "harness.hpp"

namespace {

using Previous = std::optional<std::string_view>;

Gate gate_with(SwitchHook hook) { return Gate(GateOptions{"gpu", 0s, std::move(hook)}); }

std::string describe_switch(Previous previous, std::string_view next) {
  return std::string(previous.value_or("-")) + ">" + std::string(next) + " ";
}

/// Where an async entry leaves its result.
struct Entrant {
  explicit Entrant(const WeightedGroup &group)
      : request(group.acquire_async([this](Result<Permit> result) {
          error = result.error();
          if (result) permit = result.get();
        })) {}

  Permit permit;
  std::exception_ptr error;
  Request request;
};

}  // namespace

TEST(g15_every_way_in_runs_the_hook) {
  std::string log;
  const auto gate = gate_with(
      [&](Previous previous, std::string_view next) { log += describe_switch(previous, next); });
  CHECK(gate.group("").enter());
  CHECK(gate.group("").enter());
  CHECK(gate.group("b").try_enter());
  CHECK(gate.group("c").acquire());
  CHECK(gate.group("d").try_acquire());
  CHECK(Entrant(gate.group("e")).permit);
  CHECK(gate.group("f").weighted(2).enter());
  const auto g = gate.group("g"), h = gate.group("h");
  CHECK(std::unique_lock(g));
  CHECK(std::unique_lock(h, std::try_to_lock));
  CHECK(log == "-> >b b>c c>d d>e e>f f>g g>h " && gate.stats().switches == 8);
}

TEST(g15_the_hooks_own_exception_goes_to_its_entrant_alone) {
  std::string log;
  int failures = 0;
  const auto gate = gate_with([&](Previous previous, std::string_view next) {
    log += describe_switch(previous, next);
    if (failures > 0 && failures--) throw Boom{};
  });
  const auto a = gate.group("a"), b = gate.group("b");
  auto held = a.acquire();
  const Entrant first(b);
  Entrant second(b);
  failures = 1;
  held.release();
  CHECK(is<Boom>(first.error) && second.permit);
  second.permit.release();
  failures = 2;
  THROWS(Boom, a.enter());
  THROWS(Boom, a.try_lock());
  CHECK(log == "->a a>b ->b b>a ->a " && a.enter());
}

TEST(g15_a_timeout_inside_the_hook_is_not_taken_for_a_failed_try) {
  const auto group = gate_with([](auto, auto) { throw TimeoutError("loading"); }).group("a");
  THROWS(TimeoutError, group.try_enter());
  THROWS(TimeoutError, group.try_lock());
}

TEST(g15_nobody_is_inside_during_a_switch) {
  std::string loaded;
  std::atomic<int> inside{0};
  unsigned calls = 0;
  const auto gate = gate_with([&](Previous previous, std::string_view next) {
    CHECK(inside == 0 && previous.value_or("") == loaded && next != loaded);
    loaded.clear();
    std::this_thread::yield();
    if (++calls % 5 == 0) throw Boom{};
    loaded = next;
  });
  in_parallel(4, [&](int thread) {
    for (int round = 0; round < 200; round++) {
      const auto name = std::to_string((thread + round) % 3);
      const auto group = gate.group(name, 2);
      std::promise<Result<Permit>> granted;
      auto result = granted.get_future();
      if (thread % 2)
        group.acquire_async(
            [to = std::move(granted)](auto got) mutable { to.set_value(std::move(got)); });
      try {
        const Permit permit = thread % 2 ? result.get().get() : group.enter();
        inside++;
        CHECK(loaded == name);
        inside--;
      } catch (const Boom &) {
      }
    }
  });
  CHECK(gate.stats().switches == calls - calls / 5);
}

TEST(g15_a_hook_that_needs_its_own_gate_gets_a_deadlock) {
  int calls = 0;
  const Gate gate = gate_with([&](Previous, std::string_view next) {
    calls++;
    const auto own = gate.group(next);
    THROWS(DeadlockError, own.enter());
    THROWS(DeadlockError, own.acquire());
    THROWS(DeadlockError, own.acquire_async([](auto) {}));
    THROWS(DeadlockError, gate.wait_idle());
    THROWS(DeadlockError, gate.wait_idle_async([](auto) {}));
    CHECK(gate_with([](auto, auto) {}).group("other").enter() && gate.snapshot().inside == 0);
  });
  CHECK(gate.group("a", 2, true).enter());
  CHECK(gate.group("b").acquire());
  CHECK(Entrant(gate.group("c")).permit && calls == 3);
}

TEST(g15_a_callback_that_an_async_entrys_hook_sets_off_may_queue_for_its_gate) {
  const auto disk = Gate().group("disk", 1);
  auto reading = disk.acquire();
  const auto group = gate_with([&](auto, auto) { reading.release(); }).group("a");
  std::optional<Entrant> unrelated;
  disk.acquire_async([&](auto) { unrelated.emplace(group); });
  std::optional<Permit> first;
  group.acquire_async([&](auto result) { first = result.get(); });
  CHECK(first && unrelated && unrelated->permit);
}

TEST(g15_the_hook_may_be_move_only_and_lives_as_long_as_it_can_be_called) {
  std::optional<Gate> gate = gate_with([state = Tracked()](auto, auto) mutable { state.number++; });
  auto held = gate->group("a").acquire();
  const Entrant waiting(gate->group("b"));
  gate.reset();
  CHECK(Tracked::live == 1);
  held.release();
  CHECK(waiting.permit && Tracked::live == 0);
}

TEST(g15_a_null_hook_is_none) {
  using Function = void(Previous, std::string_view);
  CHECK(gate_with(static_cast<Function *>(nullptr)).group("a").enter());
  CHECK(gate_with(std::function<Function>()).group("a").enter());
}

TEST(x10_a_hook_that_returns_a_future_is_waited_for) {
  const auto gate = gate_with([](auto, auto) { return std::async([] { throw Boom{}; }); });
  THROWS(Boom, gate.group("a").enter());
}

TEST(g15_a_thread_that_exits_in_the_hook_fails_the_switch) {
  bool exits = true;
  const auto gate = gate_with([&](auto, auto) {
    if (std::exchange(exits, false)) pthread_exit(nullptr);
  });
  std::thread([&] { CHECK(!gate.group("a").enter()); }).join();
  CHECK(gate.group("a").try_enter() && gate.stats().switches == 1);
}

TEST(g15_all_wait_until_an_async_hook_keeps_its_promise) {
  std::optional<Promise<void>> done;
  std::string_view loading;
  const auto gate = gate_with([&](Previous, std::string_view next, Promise<void> promise) {
    loading = next;
    done = std::move(promise);
  });
  const auto group = gate.group(std::string(100, 'a'));
  const Entrant first(group), second(group), third(group), fourth(group);
  first.request.cancel();
  CHECK(!first.permit && !first.error && gate.snapshot().waiting == 3);
  THROWS(InvalidArgumentError, done->set_exception(nullptr));
  std::exchange(done, std::nullopt)->set_exception(std::make_exception_ptr(Boom{}));
  CHECK(is<Boom>(first.error) && done);
  std::exchange(done, std::nullopt);
  CHECK(is<CancelledError>(second.error) && !third.permit && !fourth.permit);
  std::thread([&] { done->set_value(); }).join();
  CHECK(third.permit && fourth.permit && loading == std::string(100, 'a'));
  THROWS(InvalidHandleError, done->set_value());
}

TEST(g5_the_entrant_is_called_back_before_those_who_waited_for_its_switch) {
  std::string order;
  const auto ask = [&](const Group &group, char name) {
    group.acquire_async([&order, name](auto) { order += name; });
  };
  std::optional<Promise<void>> done;
  const auto later = gate_with([&](auto, auto, Promise<void> it) { done = it; }).group("a");
  for (const char name : {'1', '2', '3'}) ask(later, name);
  done->set_value();
  CHECK(order == "123");

  const Gate gate = gate_with([&](Previous, std::string_view next) {
    std::thread([&] { ask(gate.group(next), '5'); }).join();
  });
  ask(gate.group("a"), '4');
  CHECK(order == "12345");
}

TEST(g15_a_callback_may_block_until_the_entrant_of_its_switch_has_left) {
  std::optional<Promise<void>> done;
  const auto gate = gate_with([&](auto, auto, Promise<void> it) { done = it; });
  int idle = 0;
  for (int i = 0; i < 2; i++) {
    gate.group("a").acquire_async([&](Result<Permit> result) {
      result.get().release();
      gate.wait_idle(5s);
      idle++;
    });
  }
  done->set_value();
  CHECK(idle == 2);
}

TEST(g15_an_async_hook_may_end_at_once_or_throw) {
  const Gate gate = gate_with([&](Previous, std::string_view next, const Promise<void> &done) {
    THROWS(DeadlockError, gate.group("a").acquire_async([](auto) {}));
    if (next == "a") throw Boom{};
    done.set_value();
    if (next == "c") throw Boom{};
  });
  CHECK(is<Boom>(Entrant(gate.group("a")).error) && Entrant(gate.group("b")).permit);
  CHECK(Entrant(gate.group("c")).permit && take_unhandled().size() == 1);
}

TEST(g15_a_gate_with_an_async_hook_refuses_the_blocking_forms) {
  const auto gate = gate_with([](Previous, std::string_view, Promise<void>) { CHECK(false); });
  const auto group = gate.group("a");
  THROWS(InvalidArgumentError, group.enter());
  THROWS(InvalidArgumentError, group.try_acquire());
  THROWS(InvalidArgumentError, group.lock());
  gate.wait_idle(0s);
}

TEST(g15_a_copy_of_a_weighted_group_leaves_the_hook_in_both) {
  const auto gate = gate_with([](auto, auto) { throw Boom{}; });
  auto group = gate.group("a");
  const WeightedGroup copy = std::move(group);
  THROWS(Boom, copy.enter());
  THROWS(Boom, group.enter());
}

TEST(g15_a_cycle_through_the_hook_of_a_blocking_entry_is_a_deadlock) {
  const auto delay = deadlock_detection();
  set_deadlock_detection(1ms);
  for (const auto way_in : {&Group::enter, &Group::acquire}) {
    const auto disk = Gate().group("disk", 1);
    std::atomic<int> ready{0}, deadlocks{0};
    const auto meet = [&] {
      ready++;
      until([&] { return ready >= 2; });
    };
    const auto model = gate_with([&](auto, auto) {
                         if (ready >= 2) return;
                         meet();
                         CHECK(disk.enter());
                       }).group("a");
    in_parallel(2, [&](int thread) {
      try {
        const auto reading = thread ? disk.enter() : Permit();
        if (thread) meet();
        CHECK((model.*way_in)({}));
      } catch (const DeadlockError &) {
        deadlocks++;
      }
    });
    CHECK(deadlocks == 1);
  }
  set_deadlock_detection(delay.value());
}
