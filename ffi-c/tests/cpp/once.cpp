#include "harness.hpp"

static int explode() { throw Boom{}; }

using Results = std::vector<Result<Lease<int>>>;
static auto into(Results &results) {
  return [&results, owned = Tracked()](Result<Lease<int>> result) {
    results.push_back(std::move(result));
  };
}

TEST(o1_threads_share_one_run_of_a_value_that_cannot_move) {
  int runs = 0;
  const Once<std::atomic<int>> once([&, owned = Tracked()] { return std::atomic<int>(runs++); });
  in_parallel(8, [&](int) { ++*once.get(); });
  CHECK(runs == 1 && *once.peek() == 8);
}

TEST(o2_an_exception_reaches_the_caller_and_is_cached_on_request) {
  const Once<int> retried, cached(OnceOptions{true});
  THROWS(Boom, retried.get(explode));
  CHECK(*retried.get([] { return 1; }) == 1);
  THROWS(Boom, cached.get(explode));
  THROWS(Boom, cached.get([] { return 1; }));
  Results results;
  cached.get_async(into(results));
  THROWS(Boom, results.at(0).get());
  cached.reset();
  CHECK(*cached.get([] { return 2; }) == 2);
}

TEST(o2_cancellation_and_a_missing_factory_are_never_cached) {
  const Once<int> once(OnceOptions{true});
  THROWS(CancelledError, once.get([]() -> int { throw CancelledError("stop"); }));
  THROWS(InvalidArgumentError, once.get());
  Results results;
  once.get_async(into(results));
  THROWS(InvalidArgumentError, results.at(0).get());
  CHECK(*once.get([] { return 1; }) == 1);
}

TEST(o3_a_factory_that_needs_its_own_value) {
  const Once<int> once;
  const auto circular = [&] { return *once.get(explode); };
  THROWS(DeadlockError, once.get(circular));
  Results results;
  once.get_async(circular, into(results));
  THROWS(DeadlockError, results.at(0).get());
}

TEST(o2_a_thread_that_exits_in_a_factory_caches_nothing) {
  const Once<int> once(OnceOptions{true});
  std::thread([&] { once.get([]() -> int { pthread_exit(nullptr); }); }).join();
  CHECK(*once.get([] { return 1; }) == 1);
}

TEST(o5_leases_outlive_resets_overrides_and_the_once) {
  Lease<const Tracked> first, stand_in;
  {
    const Once<const Tracked> once;
    CHECK(!once.peek() && once.set(Tracked(1)) && !once.set(Tracked(2)));
    first = once.get();
    auto scope = once.override(Tracked(3));
    stand_in = once.get();
    scope.release();
    CHECK(once.get()->number == 1);
    once.reset();
    CHECK(!once.is_set());
  }
  CHECK(first->number == 1 && stand_in->number == 3 && Tracked::live == 2);
}

TEST(o1_an_async_factory_ends_later_on_another_thread) {
  const Once<int> once;
  std::optional<Promise<int>> pending;
  Results results;
  once.get_async([&, owned = Tracked()](Promise<int> promise) { pending = promise; },
                 into(results));
  once.get_async(explode, into(results));
  once.get_async(explode, into(results)).cancel();
  THROWS(TimeoutError, once.get(1ms));
  THROWS(InvalidArgumentError, pending->set_exception(nullptr));
  std::thread([&] { pending->set_value(5); }).join();
  THROWS(InvalidHandleError, pending->set_value(6));
  THROWS(CancelledError, results.at(0).get());
  CHECK(results.size() == 3 && *results.at(1).get() == 5 && *results.at(2).get() == 5);
}

TEST(o2_a_failed_or_dropped_promise_passes_the_run_on) {
  const Once<int> once;
  std::optional<Promise<int>> pending;
  Results dropped, failed, last;
  once.get_async([&](Promise<int> promise) { pending = promise; }, into(dropped));
  once.get_async([](Promise<int>) { throw Boom{}; }, into(failed));
  once.get_async(
      [](Promise<int> promise) { promise.set_exception(std::make_exception_ptr(Boom{})); },
      into(failed));
  once.get_async([] { return 4; }, into(last));
  pending.reset();
  THROWS(CancelledError, dropped.at(0).get());
  CHECK(is<Boom>(failed.at(0).error()) && is<Boom>(failed.at(1).error()) && *last.at(0).get() == 4);
}

TEST(o7_a_once_for_each_key) {
  const OnceMap<std::string, int> lengths([owned = Tracked()](const std::string &key) {
    return key.empty() ? explode() : static_cast<int>(key.size());
  });
  CHECK(*lengths.get("abc") == 3 && lengths.get("abc").get() == lengths.peek("abc").get());
  THROWS(Boom, lengths.get(""));
  CHECK(lengths.size() == 1 && lengths.set("x", 9) && !lengths.set("x", 8));
  {
    const auto scope = lengths.override("x", 7);
    CHECK(*lengths.get("x") == 7);
  }
  CHECK(*lengths.get("x") == 9);
  lengths.reset("x");
  CHECK(!lengths.is_set("x") && lengths.is_set("abc"));
  Results results;
  lengths.get_async("ab", into(results));
  lengths.get_async(
      "c", [](const std::string &, Promise<int> promise) { promise.set_value(6); }, into(results));
  CHECK(*results.at(0).get() == 2 && *results.at(1).get() == 6);
  lengths.clear();
  CHECK(lengths.size() == 0);
}

struct Collide {
  size_t operator()(int) const { return 0; }
  bool operator()(int a, int b) const { return a < 0 || b < 0 ? throw Boom{} : a == b; }
};

TEST(o7_keys_may_collide_and_their_equality_may_throw) {
  const OnceMap<int, int, Collide, Collide> map([](int key) { return key; });
  CHECK(*map.get(1) == 1 && *map.get(2) == 2);
  THROWS(Boom, map.get(-1));
  THROWS(Boom, map.set(-1, 0));
  CHECK(map.size() == 2);
}
