// Callbacks that return a future, or wait for one.
#include <future>

#include "harness.hpp"

/// Work that is done only if somebody waits for it.
template <class Work>
static auto deferred(Work work) {
  return std::async(std::launch::deferred, std::move(work));
}

TEST(x10_a_future_from_a_stored_callback_is_awaited_in_order) {
  std::string log;
  const Handle<int> handle(1);
  const Registry<int> registry;
  registry.add(handle, [&](uint64_t) { return deferred([&] { log += "left "; }); });
  handle.on_finalize([&](int &) { return deferred([&] { log += "older "; }).share(); });
  handle.on_finalize(
      [&](int &) { return deferred([&] { return deferred([&] { log += "newer "; }); }); });
  handle.on_finalize([](int &) { return std::future<void>(); });
  registry.broadcast([&](int &) {
    return deferred([&] {
      handle.close();
      log += "visit ";
    });
  });
  CHECK(log == "visit newer older left ");

  const Property<int> property;
  std::vector<int> seen;
  const auto subscription = property.subscribe(
      [&](int value) { return deferred([&, value] { seen.push_back(value); }); });
  property.set(1), property.set(2);
  CHECK(seen == std::vector{1, 2});
}

TEST(x10_the_exception_in_a_future_reaches_the_caller) {
  const Handle<int> handle(1);
  handle.on_finalize([](int &) { return std::async(std::launch::async, [] { throw Boom{4}; }); });
  CHECK(booms_of([&] { handle.close(); }) == "4");
}

TEST(x10_a_future_from_an_async_callback_or_factory_is_awaited) {
  int done = 0;
  const auto count = [&](auto) { return deferred([&] { done++; }); };
  Gate().group("a").acquire_async(count);
  const Once<int> once;
  once.get_async([](Promise<int> promise) { return deferred([promise] { promise.set_value(3); }); },
                 count);
  once.get_async(count);
  CHECK(done == 3 && once.is_set());
}

TEST(x10_a_future_that_is_kept_is_left_alone) {
  bool ran = false;
  auto kept = deferred([&] { ran = true; });
  Handle<int>(1).on_finalize([&](int &) -> std::future<void> & { return kept; });
  const Once<std::shared_future<void>> once([&] { return kept.share(); });
  const auto stored = once.get();
  CHECK(!ran && stored->valid());
}

TEST(x1_a_callback_may_release_and_then_wait_on_the_future_of_a_new_request) {
  const Gate gate(0ms);
  const auto group = gate.group("a", 1);
  auto held = group.acquire();
  int done = 0;
  group.acquire_async([&](Result<Permit> first) {
    first.get().release();
    std::promise<Permit> granted;
    group.acquire_async([&](Result<Permit> second) { granted.set_value(second.get()); });
    CHECK(granted.get_future().get() && done == 3);
    done++;
  });
  for (int i = 0; i < 3; i++) group.acquire_async([&](Result<Permit>) { done++; });
  held.release();
  CHECK(done == 4 && gate.snapshot().inside == 0);
}
