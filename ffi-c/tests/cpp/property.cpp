#include "harness.hpp"

template <class T>
static void check_writes(T first, T second) {
  const Property<T> property(first);
  CHECK(!property.compare_and_set(second, first) && property.swap(second) == first);
  CHECK(property.compare_and_set(second, first) && property.get() == first);
  CHECK(property.update([&](T) { return second; }) == second && property.version() == 3);
}

TEST(p2_numbers_keep_their_type) {
  enum class Colour : uint8_t { red, green };
  check_writes(false, true);
  check_writes(Colour::red, Colour::green);
  check_writes<uint64_t>(UINT64_MAX, 1);
  check_writes(0.1f, -2.5f);
}

template <class T>
static void check_overflow() {
  using Limits = std::numeric_limits<T>;
  const Property<T> property(Limits::max() - 1);
  CHECK(property.add(1) == Limits::max());
  THROWS(LimitExceededError, property.add(1));
  CHECK(property.swap(Limits::min()) == Limits::max());
  if constexpr (std::is_signed_v<T>) THROWS(LimitExceededError, property.add(-1));
}

TEST(p2_add_refuses_to_overflow_its_type) {
  check_overflow<int8_t>();
  check_overflow<int>();
  check_overflow<long long>();
  check_overflow<uint64_t>();
  CHECK(Property(0.5).add(1) == 1.5);
}

TEST(p1_a_lease_outlives_its_replacement) {
  const Property<Tracked> property(Tracked(1));
  const auto first = property.get();
  property.set(Tracked(2));
  CHECK(property.swap(Tracked(3))->number == 2);
  CHECK(property.update([](const Tracked &old) { return Tracked(old.number + 1); })->number == 4);
  CHECK(first->number == 1 && Tracked::live == 2);

  const Property<std::string> text("abc");
  std::string walked;
  for (char letter : text.get()) text.set(walked += letter);
  CHECK(text.compare_and_set("abc", "d") && !text.compare_and_set("abc", "e"));
}

struct Incomparable {
  bool operator==(const Incomparable &) const { throw Boom{}; }
};

TEST(p2_an_update_or_comparison_that_throws_changes_nothing) {
  const Property<Incomparable> property;
  THROWS(Boom, property.compare_and_set({}, {}));
  THROWS(Boom, property.update([](const Incomparable &) -> Incomparable { throw Boom{}; }));
  CHECK(property.version() == 0);
  property.set({}, 0s);
}

TEST(p2_writing_inside_an_update_is_a_deadlock) {
  const Property<int> property;
  const auto nested = [&](int) {
    THROWS(DeadlockError, property.set(5));
    THROWS(DeadlockError, property.wait_changed(property.version()));
    return property.add(1);
  };
  THROWS(DeadlockError, property.update(nested));
  std::exception_ptr error;
  property.update_async(nested, [&](Result<int> result) { error = result.error(); });
  CHECK(is<DeadlockError>(error) && property.version() == 0);
}

TEST(p2_an_async_update_waits_its_turn) {
  const Property<int> property;
  int updated = 0;
  property.update([&](int) {
    std::thread([&] {
      THROWS(TimeoutError, property.set(9, 1ms));
      property.update_async([owned = Tracked(2)](int old) { return old * owned.number; },
                            [&](Result<int> result) { updated = result.get(); });
    }).join();
    return 4;
  });
  CHECK(updated == 8 && property.get() == 8);
}

TEST(p4_a_subscriber_may_write_after_an_async_update) {
  const Property<int> property;
  const auto subscription = property.subscribe([&](int value) {
    if (value == 1) property.set(2);
  });
  property.update_async([](int) { return 1; }, [](Result<int> result) { result.get(); });
  CHECK(property.get() == 2);
}

TEST(p2_threads_lose_no_write) {
  const Property<int64_t> wide;
  const Property<int> narrow;
  const Property<std::string> text;
  in_parallel(8, [&](int) {
    for (int i = 0; i < 200; i++) {
      wide.add(1);
      narrow.add(1);
      text.update([](const std::string &old) { return old + "x"; });
    }
  });
  CHECK(wide.get() == 1600 && narrow.get() == 1600 && text.get()->size() == 1600);
}

TEST(p3_waits_end_on_a_write_or_a_freeze) {
  const Property<int> property;
  THROWS(TimeoutError, property.wait_changed(0, 1ms));
  uint64_t told = 0;
  property.wait_changed_async(0, [&](Result<uint64_t> result) { told = result.get(); });
  std::thread waiter([&] { CHECK(property.wait_changed(0) == 1); });
  property.set(1);
  waiter.join();
  CHECK(told == 1 && !property.frozen());
  property.freeze();
  CHECK(property.frozen());
  THROWS(FrozenError, property.wait_changed(1));
  THROWS(FrozenError, property.set(2));
}

TEST(p4_a_subscriber_that_throws_stops_nothing) {
  const Property<int> property;
  std::vector<int> seen;
  auto failing = property.subscribe([owned = Tracked()](int value) { throw Boom{value}; });
  const auto recording = property.subscribe([&](int value) { seen.push_back(value); });
  CHECK(booms_of([&] { property.set(1); }) == "1");
  CHECK(booms_of([&] { property.add(1); }) == "2");
  failing.cancel();
  property.set(3);
  CHECK(seen == std::vector{1, 2, 3} && Tracked::live == 0);
}

TEST(p4_a_subscriber_may_write_and_end_itself) {
  const Property<std::string> property;
  Subscription subscription;
  subscription = property.subscribe([&, owned = Tracked(3)](const std::string &value) {
    if (value.size() == 3) subscription.cancel();
    CHECK(owned.number == 3);
    property.set(value + "x");
  });
  property.set("x");
  CHECK(*property.get() == "xxxx" && Tracked::live == 0);
}

template <class Number>
static bool replaces_its_own_nan() {
  const Property<Number> property(std::numeric_limits<Number>::quiet_NaN());
  return !property.compare_and_set(0, 1) &&
         property.compare_and_set(std::numeric_limits<Number>::quiet_NaN(), 1);
}

TEST(p2_what_is_stored_always_matches) {
  CHECK(replaces_its_own_nan<float>());
  CHECK(replaces_its_own_nan<double>());
  CHECK(replaces_its_own_nan<long double>());

  const Property<std::vector<double>> property({std::nan("")});
  const auto seen = property.get();
  CHECK(!property.compare_and_set(std::vector(*seen), {1}));
  CHECK(property.compare_and_set(*seen, {1}));
  CHECK(!property.compare_and_set(*seen, {2}));
}

TEST(p4_a_latest_subscriber_skips_to_the_newest_value) {
  const Property<int> property;
  std::vector<int> seen;
  const auto fall_behind = [&](int value) {
    seen.push_back(value);
    if (value > 1) return;
    std::thread([&] {
      for (int next = 2; next <= 2000; next++) property.set(next);
    }).join();
  };
  const auto subscription = property.subscribe(fall_behind, {/*latest=*/true});
  property.set(1);
  CHECK(seen == std::vector{1, 2000});
}
