// A Once's ttl, shared errors, shield and abandon.
#include "harness.hpp"

static_assert(std::is_trivially_copyable_v<Request> && sizeof(Request) == sizeof(uint64_t));

namespace {

OnceOptions with(bool OnceOptions::*flag) {
  OnceOptions options;
  options.*flag = true;
  return options;
}

template <class Duration>
OnceOptions lasting(Duration ttl) {
  return {false, "", ttl};
}

/// An async get whose factory, if it is called, leaves its promise here.
struct Caller {
  template <class Tool, class... Key>
  explicit Caller(const Tool &once, Key... key)
      : request(once.get_async(
            key..., [this](Key..., Promise<int> promise) { runs.push_back(std::move(promise)); },
            [this](Result<Lease<int>> result) {
              error = result.error();
              if (result) value = *result.get();
            })) {}

  int value = 0;
  std::exception_ptr error;
  std::vector<Promise<int>> runs;
  Request request;
};

}  // namespace

TEST(o8_a_value_expires_and_its_lease_does_not) {
  int runs = 0;
  const Once<Tracked> brief([&] { return Tracked(++runs); }, lasting(2ms));
  const auto first = brief.get();
  until([&] { return !brief.is_set(); });
  CHECK(brief.get()->number == 2 && first->number == 1);

  const Once<int> hourly([&] { return ++runs; }, lasting(std::chrono::duration<double>(3600)));
  CHECK(*hourly.get() == 3 && *hourly.get() == 3);
}

TEST(o8_a_map_destroys_the_keys_and_values_that_expired) {
  for (const auto ttl : {0ms, 1ms}) {
    const OnceMap<std::string, Tracked> map([](const auto &) { return Tracked(7); }, lasting(ttl));
    for (int key = 0; key < 100; key++) CHECK(map.get(std::to_string(key))->number == 7);
    until([&] { return map.size() == 0; });
    CHECK(Tracked::live == 0);
  }
}

TEST(o8_a_bad_ttl_is_refused) {
  THROWS(InvalidArgumentError, Once<int>(lasting(-1ns)));
  THROWS(InvalidArgumentError, Once<int>(lasting(std::chrono::duration<double>(std::nan("")))));
  THROWS(InvalidArgumentError, Once<int>(lasting(24h * 366 * 101)));
  THROWS(InvalidArgumentError, OnceMap<int, int>(lasting(std::chrono::hours::max())));
}

TEST(o9_waiters_get_the_factorys_own_exception) {
  const Once<int> once(with(&OnceOptions::share_errors));
  const Caller first(once), second(once);
  first.runs.at(0).set_exception(std::make_exception_ptr(Boom{}));
  CHECK(is<Boom>(first.error) && is<Boom>(second.error) && second.runs.empty());
  CHECK(*once.get([] { return 2; }) == 2);
}

TEST(o10_a_shielded_run_outlives_its_first_caller) {
  const Once<int> once(with(&OnceOptions::shield));
  const Caller first(once), second(once), third(once);
  first.request.time_out();
  second.request.cancel();
  CHECK(is<TimeoutError>(first.error) && is<CancelledError>(second.error) && third.runs.empty());
  first.runs.at(0).set_value(5);
  CHECK(first.value == 0 && third.value == 5 && Caller(once).value == 5);
}

TEST(o10_a_caller_that_takes_over_is_shielded_too_and_so_is_a_key) {
  const OnceMap<int, int> map(with(&OnceOptions::shield));
  const Caller first(map, 1), second(map, 1);
  first.runs.at(0).set_exception(std::make_exception_ptr(Boom{}));
  second.request.cancel();
  CHECK(is<Boom>(first.error) && is<CancelledError>(second.error));
  second.runs.at(0).set_value(5);
  CHECK(*map.peek(1) == 5);
}

TEST(o10_a_shielded_get_reports_every_ending_and_keeps_nothing) {
  Once<int> once(with(&OnceOptions::shield));
  Caller dropped(once);
  dropped.runs.clear();
  CHECK(is<CancelledError>(dropped.error));
  std::exception_ptr error;
  const auto record = [&] {
    return [&, kept = Tracked()](auto result) { error = result.error(); };
  };
  once.get_async([&] { return *once.get([] { return 1; }); }, record());
  CHECK(is<DeadlockError>(error));
  once.get_async(record());
  CHECK(is<InvalidArgumentError>(error));
  once.get_async([kept = Tracked(3)] { return kept.number; }, record());
  CHECK(!error && *once.peek() == 3);
  const auto moved = std::move(once);
  THROWS(InvalidHandleError, once.get_async([] { return 1; }, record()));
  CHECK(Tracked::live == 0);
}

TEST(o10_a_cancellation_that_races_a_shielded_run_calls_back_once) {
  const Once<int> once(with(&OnceOptions::shield));
  for (int round = 0; round < 100; round++) {
    once.reset();
    const Caller first(once), second(once);
    in_parallel(2, [&](int thread) {
      if (thread == 0) return second.request.cancel();
      first.runs.at(0).set_exception(std::make_exception_ptr(Boom{}));
    });
    CHECK(is<CancelledError>(second.error));
    for (const auto &run : second.runs) run.set_value(1);
    CHECK(second.value == 0 && once.is_set() == !second.runs.empty());
  }
}

TEST(o11_waiters_leave_an_abandoned_run_behind) {
  const OnceMap<int, int> map;
  const Caller stuck(map, 1), waiter(map, 1);
  map.abandon(1);
  waiter.runs.at(0).set_value(2);
  stuck.runs.at(0).set_value(1);
  CHECK(stuck.value == 1 && waiter.value == 2 && *map.peek(1) == 2);
}

TEST(o11_the_first_caller_of_an_abandoned_shielded_run_starts_over) {
  const Once<int> once(with(&OnceOptions::shield));
  const Caller first(once);
  once.abandon();
  first.runs.at(0).set_value(1);
  CHECK(first.value == 0 && !once.is_set());
  first.runs.at(1).set_value(2);
  CHECK(first.value == 2);
}
