// Locking several keys at once, and reentrant keyed locks.
#include <set>

#include "harness.hpp"

static_assert(!std::is_convertible_v<const char (&)[4], KeyedLock::Keys> &&
              !std::is_convertible_v<std::string, KeyedLock::Keys> &&
              !std::is_convertible_v<std::vector<double>, KeyedLock::Keys>);

TEST(k3_keys_come_as_a_list_or_any_range) {
  const KeyedLock locks;
  const auto count = [&](const Permit &permit) { return permit ? locks.size() : SIZE_MAX; };
  const int numbers[] = {1, 2, 1};
  CHECK(count(locks.write_all({"a", "b"})) == 2);
  CHECK(count(locks.read_all({1, "1", std::string("1")}, 1s)) == 2);
  CHECK(count(locks.try_write_all(numbers)) == 2);
  CHECK(count(locks.acquire_write_all(std::set<std::string>{"a", "b", ""})) == 3);
  CHECK(count(locks.acquire_read_all(std::vector<KeyedLock::Key>{7})) == 1);
  CHECK(count(locks.write_all({})) == 0);
}

TEST(k3_a_call_takes_all_its_keys_or_none) {
  const KeyedLock locks;
  auto held = locks.acquire_read(2);
  CHECK(!locks.try_write_all({1, 2, 3}) && locks.try_read_all({1, 2, 3}));
  THROWS(TimeoutError, locks.write_all({1, 2, 3}, 1ms));
  THROWS(InvalidArgumentError, locks.write_all({1, "\xff"}));
  THROWS(InvalidArgumentError, locks.write_all({1, static_cast<const char *>(nullptr)}));
  locks.acquire_write_all_async({1, 2}, [](auto result) { CHECK(!result); }).cancel();
  CHECK(locks.size() == 1);

  Permit reading, writing;
  locks.acquire_read_all_async({1, 2}, [&](auto result) { reading = result.get(); });
  locks.acquire_write_all_async({2, std::string(100, 'k')},
                                [&](auto result) { writing = result.get(); });
  held.release();
  CHECK(reading && !writing);
  reading.release();
  CHECK(writing && !locks.try_read(std::string(100, 'k')));
}

TEST(k3_transfers_in_opposite_orders_never_deadlock) {
  const KeyedLock locks;
  int balances[3] = {};
  in_parallel(4, [&](int thread) {
    for (int round = 0; round < 300; round++) {
      const int from = round % 3, to = (round + 1 + thread % 2) % 3;
      const auto both = locks.write_all({from, to});
      balances[from]--;
      std::this_thread::yield();
      balances[to]++;
    }
  });
  CHECK(balances[0] == 0 && balances[1] == 0 && balances[2] == 0 && locks.size() == 0);
}

TEST(k4_a_reentrant_lock_nests_all_but_a_write_in_a_read) {
  const KeyedLock locks(KeyedLockOptions{"rows", 0s, true}), plain(KeyedLockOptions{});
  const auto reading = locks.read(1), writing = locks.write_all({2, 3});
  CHECK(locks.read(1) && locks.read(2) && locks.write(3) && locks.read_all({1, 2, 4}));
  THROWS(DeadlockError, locks.write(1));
  std::thread([&] { CHECK(!locks.try_read(2)); }).join();
  const auto once = plain.read_all({1});
  THROWS(DeadlockError, plain.read(1));
}
