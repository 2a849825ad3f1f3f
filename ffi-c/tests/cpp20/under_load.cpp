// Awaiting weights, switches, idleness and several keys.
#include "../cpp/harness.hpp"
#include "task.hpp"

namespace {

template <class Awaitable>
Task keep_permit(Awaitable seats, Permit &permit) {
  permit = co_await std::move(seats);
}

Task drain(const Gate &gate, std::stop_token stop) { co_await gate.co_wait_idle(stop); }

Task with_temporaries(const Gate &gate, const KeyedLock &locks, const std::string &key) {
  const Permit seats = co_await gate.group("a").weighted(2).co_acquire();
  const KeyedLock::Keys both{"first", key};
  const Permit keys = co_await locks.co_acquire_write_all(both);
  CHECK(gate.snapshot().inside == 2 && locks.size() == 2);
}

Task load_from(const Group &disk, Promise<void> done) {
  const Permit reading = co_await disk.co_acquire();
  done.set_value();
}

}  // namespace

TEST(g12_a_weight_can_be_awaited) {
  const Gate gate({.name = "memory", .patience = 1.5s});
  const auto group = gate.group("a", {.limit = 4, .max_waiting = 1});
  Permit first, second, third;
  const auto heavy = group.weighted(3);
  const Task one = keep_permit(heavy.co_acquire(), first),
             two = keep_permit(heavy.co_acquire(), second);
  CHECK(gate.snapshot().inside == 3 && !second);
  CHECK(is<FullError>(keep_permit(heavy.co_acquire(), third).error()));
  first.release();
  CHECK(second);
}

TEST(g14_idleness_can_be_awaited) {
  const Gate gate;
  CHECK(drain(gate, {}).succeeded());
  auto held = gate.group("a").acquire();
  std::stop_source source;
  const Task patient = drain(gate, {}), stopped = drain(gate, source.get_token());
  source.request_stop();
  CHECK(is<CancelledError>(stopped.error()) && !patient.succeeded());
  held.release();
  CHECK(patient.succeeded());
}

TEST(g15_an_awaited_entry_throws_the_hooks_exception) {
  const Gate gate({.on_switch = [](auto, auto) { throw Boom{}; }});
  const auto group = gate.group("a");
  Permit permit;
  CHECK(is<Boom>(keep_permit(group.co_acquire(), permit).error()));
}

TEST(g15_a_hook_may_start_a_coroutine_that_outlives_its_entrant) {
  const auto disk = Gate().group("disk", 1);
  auto busy = disk.acquire();
  std::vector<Task> loads;
  const Gate gpu({.on_switch = [&](auto, auto, Promise<void> done) {
    loads.push_back(load_from(disk, std::move(done)));
  }});
  const auto model = gpu.group("model");
  Permit first, second;
  std::optional<Task> entrant = keep_permit(model.co_acquire(), first);
  const Task follower = keep_permit(model.co_acquire(), second);
  entrant.reset();
  CHECK(!second);
  busy.release();
  CHECK(!first && second && loads.size() == 1 && gpu.snapshot().inside == 1);
}

TEST(temporaries_last_until_a_co_await_ends) {
  const Gate gate({.on_switch = [kept = Tracked()](auto, auto) {}});
  const KeyedLock locks;
  auto held = gate.group("b").acquire();
  const std::string key(100, 'k');
  const Task task = with_temporaries(gate, locks, key);
  held.release();
  CHECK(task.succeeded() && Tracked::live == 1);
}

TEST(k3_several_keys_can_be_awaited) {
  const KeyedLock locks({.reentrant = true});
  Permit reading, writing;
  auto later = locks.co_acquire_write_all({std::string(100, 'k'), 2});
  const Task reader = keep_permit(locks.co_acquire_read_all(std::vector{1, 2, 3}), reading);
  const Task writer = keep_permit(std::move(later), writing);
  CHECK(reading && !writing);
  reading.release();
  CHECK(writing && !locks.try_read(std::string(100, 'k')));
}
