// Gates and keyed locks: never two groups inside, never more than the limit, and idle in the end.

#include <map>
#include <string>

#include "harness.hpp"

namespace {

constexpr unsigned GROUPS = 3;
const char *const GROUP_NAMES[GROUPS] = {"a", "", "読む"};

// Who is surely inside a gate or a key: they join after a grant, and leave before the release.
struct Room {
  std::mutex mutex;
  const struct Group *active = nullptr;
  // Permits by owner. The permits of one owner are nested on one seat.
  std::map<uint64_t, int> seats;
  Latch closed;
};

struct Group : Model {
  Room *room = nullptr;
  int64_t limit = GATE_UNLIMITED;
  bool reentrant = false;
};

struct Gate : Model {
  Room room;
  Group groups[GROUPS];

  Gate() {
    for (Group &group : groups) group.room = &room;
  }
};

// Each key is a gate whose first group reads and whose second writes.
struct KeyedLock : Model {
  Gate keys[KEYS];

  KeyedLock() {
    for (Gate &key : keys) key.groups[1].limit = 1;
  }
};

struct Permit : Model {
  const Group *group = nullptr;
  uint64_t owner = 0;
};

struct Request : Pending {
  Group *group = nullptr;
};

Thing &admit(const Group &group, gate_permit_t granted, uint64_t owner) {
  Room &room = *group.room;
  {
    std::lock_guard lock(room.mutex);
    CHECK(room.seats.empty() || room.active == &group);
    CHECK(room.seats[owner]++ == 0 || group.reentrant);
    CHECK(int64_t(room.seats.size()) <= group.limit);
    room.active = &group;
  }
  auto &permit = make<Permit>();
  permit.group = &group;
  permit.owner = owner;
  return keep(PERMIT, granted.id, permit, [&room, owner] {
    std::lock_guard lock(room.mutex);
    if (--room.seats[owner] == 0) room.seats.erase(owner);
  });
}

// Most seats are given back after a few steps. The rest are left to any thread.
void occupy(const Group &group, gate_permit_t granted, bool scoped) {
  Thing &permit = admit(group, granted, scoped ? actor.id : tick());
  if (scoped) actor.scopes.push_back(&permit);
  if (one_in(4)) return;
  interfere(true);
  give_up(permit);
}

void on_permit(void *context, gate_status status, gate_permit_t granted) {
  auto &request = from<Request>(context);
  if (request.granted(status)) {
    Thing &permit = admit(*request.group, granted, tick());
    if (one_in(2)) give_up(permit);
  }
  interfere();
}

Group &group_of(Thing &thing) { return thing.model ? thing.as<Group>() : make<Gate>().groups[0]; }

gate_options any_options(Call &call) {
  gate_options options = GATE_OPTIONS_INIT;
  options.name = call.name();
  // A script must replay alike, so it gets no patience that runs out.
  options.patience_ns = actor.seeded && one_in(2) ? one_of<uint64_t>({20'000, options.patience_ns})
                                                  : one_of<uint64_t>({0, GATE_FOREVER});
  return options;
}

void check_snapshot(const gate_state &seen, const Gate &gate) {
  CHECK(seen.group_count == GROUPS);
  CHECK((seen.active != nullptr) == (seen.inside > 0));
  CHECK(!seen.active || int64_t(seen.inside) <= seen.active->limit);
  CHECK(!seen.closed || gate.room.closed.begun);
  size_t waiting = 0;
  for (unsigned i = 0; i < GROUPS; i++) {
    CHECK(std::string(seen.groups[i].name) == GROUP_NAMES[i]);
    CHECK(seen.groups[i].limit == gate.groups[i].limit);
    CHECK(seen.groups[i].waiting > 0 || seen.groups[i].longest_wait_ns == 0);
    waiting += seen.groups[i].waiting;
  }
  CHECK(waiting == seen.waiting);
}

void check_idle(uint64_t gate) {
  gate_state seen;
  SURELY(gate_snapshot({gate}, &seen));
  CHECK(seen.inside == 0 && seen.waiting == 0);
  SURELY(gate_snapshot_free(seen.snapshot));
}

void new_gate() {
  if (enough(GATE, 2)) return one_in(8) ? give_up(pick(GATE)) : void();
  Call call;
  gate_options options = any_options(call);
  gate_t made;
  if (!CALL(call, gate_new(&options, call.out(made)))) return;
  auto &gate = make<Gate>();
  for (unsigned i = 0; i < GROUPS; i++) {
    Group &group = gate.groups[i];
    group.limit = one_of<int64_t>({1, 2, 3, GATE_UNLIMITED});
    group.reentrant = one_in(3);
    gate_group_options settings = GATE_GROUP_OPTIONS_INIT;
    settings.limit = group.limit;
    settings.reentrant = group.reentrant;
    gate_group_t handle;
    SURELY(gate_group_get(made, GROUP_NAMES[i], &settings, &handle));
    keep(GROUP, handle.id, group);
  }
  keep(GATE, made.id, gate, {}, check_idle);
}

void get_group() {
  if (enough(GROUP, 7)) return give_up(pick(GROUP));
  Call call;
  Thing &gate = call.use(GATE);
  unsigned index = roll(GROUPS);
  Group &group = gate.as<Gate>().groups[index];
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  if (one_in(2)) options.limit = one_of<int64_t>({group.limit, 2, 0, -1});
  if (options.limit != GATE_AS_IS && options.limit != group.limit) {
    call.must_fail(GATE_INVALID_ARGUMENT);
  }
  const char *name = GROUP_NAMES[index];
  gate_group_t found;
  if (!CALL(call, gate_group_get_n({gate.id}, call.required(name), strlen(name), &options,
                                   call.out(found)))) {
    return;
  }
  int64_t limit;
  gate_bool reentrant;
  SURELY(gate_group_limit(found, &limit));
  SURELY(gate_group_is_reentrant(found, &reentrant));
  CHECK(limit == group.limit && bool(reentrant) == group.reentrant);
  keep(GROUP, found.id, group);
}

void take_seat() {
  Call call;
  Thing &thing = call.use(GROUP);
  Group &group = group_of(thing);
  call.barred_by(group.room->closed, GATE_CLOSED);
  call.may_deadlock();
  gate_permit_t permit;
  bool scoped = one_in(2);
  auto plain = scoped ? gate_group_enter : gate_group_acquire;
  auto with_options = scoped ? gate_group_enter_with : gate_group_acquire_with;
  if (one_in(2) ? CALL(call, with_options({thing.id}, call.wait(), call.out(permit)))
                : CALL(call, plain({thing.id}, call.timeout(), call.out(permit)))) {
    occupy(group, permit, scoped);
  }
}

Request &new_request(Group &group) {
  auto &request = make<Request>();
  request.group = &group;
  request.barred_by(group.room->closed, GATE_CLOSED);
  return request;
}

void request_seat() {
  Call call;
  Thing &thing = call.use(GROUP);
  Request &pending = new_request(group_of(thing));
  START(pending, call,
        gate_group_acquire_async({thing.id}, call.required(on_permit), &pending, request));
}

void reenter() {
  Call call;
  Thing &thing = call.use(GROUP), &outer = pick(PERMIT);
  Group &group = group_of(thing);
  auto &held = outer.as<Permit>();
  bool inside = !outer.gone && held.group->room == group.room;
  bool nests = inside && held.group == &group && group.reentrant;
  if (inside) call.may_after(group.room->closed, GATE_CLOSED);
  if (inside && !nests) call.may(GATE_DEADLOCK);
  if (nests) outer.nested_on = true;
  gate_permit_t nested;
  if (!CALL(call, gate_group_reenter({thing.id}, {outer.id}, call.out(nested)))) return;
  CHECK(nested.id ? nests : !inside || outer.enders || outer.gone);
  if (nested.id) admit(group, nested, held.owner);
}

void close_gate() {
  Call call;
  Thing &gate = call.use(GATE);
  Latch &closed = gate.as<Gate>().room.closed;
  if (one_in(6)) {
    closed.begun = true;
    if (CALL(call, gate_close({gate.id}))) closed.done = true;
    if (one_in(2)) give_up(gate);
    return;
  }
  gate_bool before = closed.done, now;
  if (CALL(call, gate_is_closed({gate.id}, call.out(now))))
    CHECK(now ? closed.begun.load() : !before);
}

void take_snapshot() {
  if (enough(SNAPSHOT, 2)) give_up(pick(SNAPSHOT));
  Call call;
  Thing &gate = call.use(GATE);
  gate_state seen;
  if (!CALL(call, gate_snapshot({gate.id}, call.out(seen)))) return;
  check_snapshot(seen, gate.as<Gate>());
  keep(SNAPSHOT, seen.snapshot.id, gate.as<Gate>());
}

void new_keyed_lock() {
  if (enough(KEYED_LOCK, 1)) return one_in(8) ? give_up(pick(KEYED_LOCK)) : void();
  Call call;
  gate_options options = any_options(call);
  gate_keyed_lock_t made;
  if (!CALL(call, gate_keyed_lock_new(&options, call.out(made)))) return;
  keep(KEYED_LOCK, made.id, make<KeyedLock>(), {}, [](uint64_t lock) {
    size_t keys;
    SURELY(gate_keyed_lock_len({lock}, &keys));
    CHECK(keys == 0);
  });
}

void lock_key() {
  Call call;
  Thing &lock = call.use(KEYED_LOCK);
  unsigned index = roll(KEYS), writes = roll(2);
  Group &group = lock.as<KeyedLock>().keys[index].groups[writes];
  gate_key key = call.key(index);
  gate_access access = writes ? GATE_WRITE : GATE_READ;
  if (one_in(3)) {
    Request &pending = new_request(group);
    START(pending, call,
          gate_keyed_lock_acquire_async({lock.id}, key, access, on_permit, &pending, request));
  } else if (one_in(8)) {
    Thing &outer = pick(PERMIT);
    if (!outer.gone && outer.as<Permit>().group->room == group.room) call.may(GATE_DEADLOCK);
    CALL(call, gate_keyed_lock_check_reentry({lock.id}, key, access, {outer.id}));
  } else if (one_in(6)) {
    gate_permit_t permit;
    if (CALL(call, gate_keyed_lock_acquire_uncontended({lock.id}, key, access, call.out(permit))) &&
        permit.id) {
      occupy(group, permit, false);
    }
  } else {
    call.may_deadlock();
    bool scoped = one_in(2);
    auto take = scoped ? gate_keyed_lock_enter : gate_keyed_lock_acquire;
    gate_permit_t permit;
    if (CALL(call, take({lock.id}, key, access, call.wait(), call.out(permit)))) {
      occupy(group, permit, scoped);
    }
  }
}

// The seat of a permit, run or write, which counts as held for just as long as that does.
uint64_t any_seat() {
  Kind kind = one_of({PERMIT, RUN, WRITE});
  Thing &thing = pick(kind);
  bool was_gone = thing.gone;
  uint64_t seat = kind == RUN     ? gate_run_seat({thing.id})
                  : kind == WRITE ? gate_write_seat({thing.id})
                                  : thing.id;
  if (gate_permit_is_held({seat}))
    CHECK(!was_gone);
  else
    CHECK(thing.enders || thing.gone);
  return seat;
}

void declare_seats() {
  const uint64_t seats[] = {any_seat(), any_seat()};
  if (actor.has_declared_seats) return;
  actor.has_declared_seats = true;
  gate_declare_held_seats(one_in(16) ? nullptr : seats, roll(std::size(seats) + 1));
  step();
  gate_declare_held_seats(nullptr, 0);
  actor.has_declared_seats = false;
}

// This process never forks, so the models hold that it frees nothing.
void reset_after_fork() {
  Call call;
  Kind kind = one_of({GATE, KEYED_LOCK, ONCE, ONCE_MAP, PROPERTY});
  uint64_t id = call.use(kind).id;
  CALL(call, kind == GATE         ? gate_reset_after_fork({id})
             : kind == KEYED_LOCK ? gate_keyed_lock_reset_after_fork({id})
             : kind == ONCE       ? gate_once_reset_after_fork({id})
             : kind == ONCE_MAP   ? gate_once_map_reset_after_fork({id})
                                  : gate_property_reset_after_fork({id}));
}

}  // namespace

const Operations gate_operations = {
    {3, new_gate},  {3, get_group},        {24, take_seat},    {10, request_seat},
    {3, reenter},   {1, close_gate},       {2, take_snapshot}, {2, new_keyed_lock},
    {16, lock_key}, {2, reset_after_fork}, {6, declare_seats}, {18, [] { give_up(pick(PERMIT)); }},
};
