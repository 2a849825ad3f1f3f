// Handles and registries.
#include "harness.hpp"

TEST(h2_a_lease_holds_finalization_off) {
  const Handle handle(Tracked(7));
  std::string order;
  handle.on_finalize(
      [&, owned = Tracked()](Tracked &value) { order += std::to_string(value.number); });
  handle.on_finalize([&](Tracked &) { order += "newest"; });
  auto lease = handle.lease();
  CHECK(lease.handle().id() == handle.id());
  handle.close();
  THROWS(ClosedError, handle.lease());
  THROWS(ClosedError, handle.on_finalize([owned = Tracked()](Tracked &) {}));
  auto moved = std::move(lease);
  CHECK(handle.closed() && order.empty() && moved->number == 7 && !lease.get());
  THROWS(InvalidHandleError, *lease);
  moved.release();
  CHECK(order == "newest7" && Tracked::live == 0);
}

static Handle<int> failing_twice() {
  Handle<int> handle(0);
  for (int number : {1, 2}) handle.on_finalize([number](int) { throw Boom{number}; });
  return handle;
}

TEST(h3_exceptions_of_finalizers_reach_whoever_ran_them) {
  CHECK(booms_of([] { failing_twice().close(); }) == "21");
  auto lease = failing_twice().lease();
  lease.handle().close();
  CHECK(booms_of([&] { lease.release(); }) == "21");
  failing_twice();
  CHECK(take_unhandled().size() == 2);
}

TEST(h3_a_call_is_not_blamed_for_a_destructor_in_its_callback) {
  const Handle<int> outer(0);
  outer.on_finalize([](int) {
    failing_twice();
    CHECK(booms_of([] { failing_twice().close(); }) == "21");
    throw Boom{3};
  });
  CHECK(booms_of([&] { outer.close(); }) == "3");
  CHECK(take_unhandled().size() == 2);
}

TEST(h4_the_last_copy_closes) {
  Handle<std::atomic<int>> first(std::in_place, 5), other(std::in_place, 6);
  const auto weak = first.weak();
  auto copy = first;
  first = other;
  CHECK(first.id() == other.id() && *weak.upgrade()->lease() == 5);
  copy = std::move(other);
  CHECK(!weak.upgrade());
  THROWS(InvalidHandleError, Handle(other).id());
}

TEST(h5_a_pin_is_redeemed_once) {
  const uint64_t token = Handle(Tracked(3)).pin();
  CHECK(Tracked::live == 1);
  CHECK(Handle<Tracked>::unpin(token).lease()->number == 3);
  THROWS(InvalidHandleError, Handle<Tracked>::unpin(token));
}

TEST(r2_members_leave_and_report) {
  const Registry<int> registry;
  const Handle<int> closed(1), removed(2);
  uint64_t told = 0;
  const uint64_t id = registry.add(closed, [&, owned = Tracked()](uint64_t membership) {
    told = membership;
    throw Boom{4};
  });
  registry.add(removed, [owned = Tracked()](uint64_t) { CHECK(false); });
  registry.add(Handle(3));
  CHECK(registry.add(closed) == id && registry.size() == 2 && registry.contains(removed));
  CHECK(registry.remove(removed) && !registry.remove(removed) && !registry.contains(removed));
  removed.close();
  CHECK(booms_of([&] { closed.close(); }) == "4" && told == id);
  THROWS(ClosedError, registry.add(closed, [owned = Tracked()](uint64_t) {}));
}

TEST(r3_a_broadcast_gathers_the_exceptions_of_visits_and_finalizers) {
  const Registry<int> registry;
  const std::array members{Handle(7), failing_twice(), Handle(9)};
  for (const auto &member : members) registry.add(member);
  CHECK(booms_of([&] {
          registry.broadcast([&](int &value) {
            if (value == 0) members[1].close();
            throw Boom{value};
          });
        }) == "70219");
}

TEST(r3_a_walk_leases_each_member_and_may_stop_early) {
  const Registry<Tracked> registry;
  const Handle first(Tracked(1)), second(Tracked(2));
  registry.add(first);
  registry.add(second);
  for (Tracked &member : registry) {
    first.close();
    CHECK(member.number == 1 && Tracked::live == 2);
    break;
  }
  CHECK(Tracked::live == 1);
}

TEST(h3_threads_finalize_each_handle_once) {
  const Registry<Tracked> registry;
  std::atomic<int> finalized{0}, caught{0};
  in_parallel(4, [&](int) {
    for (int i = 0; i < 200; i++) {
      const Handle handle(Tracked{});
      handle.on_finalize([&](Tracked &) {
        finalized++;
        throw Boom{1};
      });
      registry.add(handle);
      caught += static_cast<int>(booms_of([&] { registry.broadcast([](Tracked &) {}); }).size());
      caught += static_cast<int>(booms_of([&] { handle.close(); }).size());
    }
  });
  CHECK(finalized == 800 && caught == 800);
}
