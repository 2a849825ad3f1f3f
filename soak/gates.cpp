// Gates: their settings, their reports, and being idle in the end.

#include <algorithm>
#include <string>

#include "rooms.hpp"

namespace {

// The switches, and then the four totals of each group.
using Totals = std::array<uint64_t, 1 + 4 * GROUPS>;

struct CountedGate : Gate {
  // The highest that have been seen, under the room's mutex.
  Totals totals{};
};

struct HookContext : Context {
  Gate *gate = nullptr;
};

struct IdleRequest : Pending {
  Room *room = nullptr;
  uint64_t since = tick();
};

int32_t on_switch(void *pointer, const gate_switch_info *info) {
  auto &context = from<HookContext>(pointer);
  Gate &gate = *context.gate;
  gate.room.begin_switch(*info);
  interfere(gate.room.is_blocking_only);
  const Group *next = std::find_if(gate.groups, gate.groups + GROUPS, [&](const Group &group) {
    return strcmp(group.name, info->next) == 0;
  });
  CHECK(!context.destroyed && next != gate.groups + GROUPS);
  bool fails = one_in(5);
  gate.room.unreported += fails;
  gate.room.end_switch(fails ? nullptr : next);
  return fails;
}

void check_snapshot(const gate_state &seen, Gate &gate, uint64_t start) {
  CHECK(seen.group_count == GROUPS);
  CHECK((seen.active != nullptr) == (seen.inside > 0));
  CHECK(!seen.active ||
        int64_t(seen.inside) <= gate.groups[seen.active - seen.groups].limits.since(0).most);
  CHECK(!seen.closed || gate.room.closed.begun);
  size_t waiting = 0;
  for (unsigned i = 0; i < GROUPS; i++) {
    const gate_group_state &group = seen.groups[i];
    Limits::Range limits = gate.groups[i].limits.since(start);
    CHECK(std::string(group.name) == GROUP_NAMES[i]);
    CHECK(limits.least <= group.limit && group.limit <= limits.most);
    CHECK(group.waiting > 0 || group.longest_wait_ns == 0);
    CHECK(int64_t(group.waiting) <= gate.groups[i].max_waiting);
    waiting += group.waiting;
  }
  CHECK(waiting == seen.waiting);
}

void check_at_rest(uint64_t id, const Gate &gate) {
  gate_state seen;
  SURELY(gate_snapshot({id}, &seen));
  CHECK(seen.inside == 0 && seen.waiting == 0);
  SURELY(gate_snapshot_free(seen.snapshot));
  gate_wait_options now = GATE_WAIT_OPTIONS_INIT;
  now.timeout_ns = 0;
  SURELY(gate_wait_idle({id}, &now));

  const gate_totals *totals;
  SURELY(gate_stats({id}, &totals));
  CHECK(gate.room.hook == Hook::NONE || totals->switches == gate.room.switches);
  for (unsigned i = 0; i < GROUPS; i++)
    CHECK(totals->groups[i]->rejected == gate.groups[i].rejected);
  SURELY(gate_stats_free(totals->stats));
}

int64_t any_limit() { return one_of<int64_t>({1, 2, 3, 4, GATE_UNLIMITED}); }

void new_gate() {
  if (enough(GATE, 2)) return one_in(8) ? give_up(pick(GATE)) : void();
  Call call;
  gate_options options = any_gate_options(call);
  auto &gate = make<CountedGate>();
  gate.room.hook = one_of({Hook::NONE, Hook::NONE, Hook::CALLBACK, Hook::MANUAL});
  options.manual_switch = gate.room.hook == Hook::MANUAL;
  if (gate.room.hook == Hook::CALLBACK) {
    auto &context = make<HookContext>();
    context.gate = &gate;
    gate.room.is_blocking_only = one_in(3);
    options.on_switch = on_switch;
    options.context = &context;
    options.destroy = Context::destroy;
  }
  gate_t made;
  if (!CALL(call, gate_new(&options, call.out(made)))) return;
  for (Group &group : gate.groups) {
    group.start_with(any_limit());
    group.reentrant = one_in(3);
    gate_group_options settings = GATE_GROUP_OPTIONS_INIT;
    settings.limit = group.first_limit;
    settings.reentrant = group.reentrant;
    settings.has_max_waiting = one_in(3);
    if (settings.has_max_waiting) settings.max_waiting = group.max_waiting = 1 + roll(2);
    gate_group_t handle;
    SURELY(gate_group_get(made, group.name, &settings, &handle));
    keep(GROUP, handle.id, group);
  }
  keep(GATE, made.id, gate, {}, [&gate](uint64_t id) { check_at_rest(id, gate); });
}

void get_group() {
  if (enough(GROUP, 7)) return give_up(pick(GROUP));
  Call call;
  Thing &gate = call.use(GATE);
  Group &group = gate.as<Gate>().groups[roll(GROUPS)];
  gate_group_options options = GATE_GROUP_OPTIONS_INIT;
  if (one_in(2)) options.limit = one_of<int64_t>({group.first_limit, 2, 0, -1});
  options.has_max_waiting = one_in(8);
  if (options.has_max_waiting) options.max_waiting = roll(3);
  if (options.has_max_waiting && options.max_waiting != group.max_waiting) {
    call.must_fail(GATE_INVALID_ARGUMENT);
  }
  uint64_t start = tick();
  // Besides its first limit it accepts its present one, which may change until the call returns.
  auto judged = [&](gate_status status) {
    auto [least, most] = group.limits.since(start);
    if (options.limit == GATE_AS_IS || options.limit == group.first_limit) return status;
    if (options.limit != least || options.limit != most) call.may(GATE_INVALID_ARGUMENT);
    if (options.limit < least || options.limit > most) call.must_fail(GATE_INVALID_ARGUMENT);
    return status;
  };
  gate_group_t found;
  if (!CALL(call, judged(gate_group_get_n({gate.id}, call.required(group.name), strlen(group.name),
                                          &options, call.out(found))))) {
    return;
  }
  int64_t limit, max_waiting;
  gate_bool reentrant;
  SURELY(gate_group_limit(found, &limit));
  SURELY(gate_group_max_waiting(found, &max_waiting));
  SURELY(gate_group_is_reentrant(found, &reentrant));
  auto [least, most] = group.limits.since(start);
  CHECK(least <= limit && limit <= most);
  CHECK(max_waiting == group.max_waiting && bool(reentrant) == group.reentrant);
  keep(GROUP, found.id, group);
}

void set_limit() {
  Call call;
  Thing &thing = call.use(GROUP);
  if (one_in(16)) {
    int64_t limit = one_of<int64_t>({0, -1, GATE_AS_IS, GATE_MAX_LIMIT + 1});
    call.must_fail(limit > 0 ? GATE_LIMIT_EXCEEDED : GATE_INVALID_ARGUMENT);
    CALL(call, gate_group_set_limit({thing.id}, limit));
    return;
  }
  Group &group = group_of(thing);
  // A gate has fast paths only while its limits are the first ones.
  int64_t limit = one_in(3) ? group.first_limit : any_limit();
  group.limits.change(limit, [&] { return CALL(call, gate_group_set_limit({thing.id}, limit)); });
}

void cancel_waiters() {
  Call call;
  Thing &thing = call.use(one_of({GROUP, GROUP, GATE}));
  size_t count;
  if (thing.kind == GATE) {
    for (Group &group : thing.as<Gate>().groups) group.cancelled.begun = true;
    CALL(call, gate_cancel_waiters({thing.id}, one_in(2) ? &count : nullptr));
    return;
  }
  Group &group = group_of(thing);
  group.cancelled.begun = true;
  if (CALL(call, gate_group_cancel_waiters({thing.id}, &count)))
    CHECK(int64_t(count) <= group.max_waiting);
}

void on_idle(void *context, gate_status status) {
  auto &request = from<IdleRequest>(context);
  if (request.granted(status)) request.room->check_was_idle(request.since);
  interfere();
}

void wait_idle() {
  Call call;
  Thing &gate = call.use(GATE);
  Room &room = gate.as<Gate>().room;
  if (one_in(2)) {
    auto &pending = make<IdleRequest>();
    pending.room = &room;
    START(pending, call,
          gate_wait_idle_async({gate.id}, call.required(on_idle), &pending, request));
    return;
  }
  call.may_deadlock();
  uint64_t start = tick();
  if (CALL(call, gate_wait_idle({gate.id}, call.wait()))) room.check_was_idle(start);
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
  uint64_t start = tick();
  if (!CALL(call, gate_snapshot({gate.id}, call.out(seen)))) return;
  check_snapshot(seen, gate.as<Gate>(), start);
  keep(SNAPSHOT, seen.snapshot.id, gate.as<Gate>());
}

void read_totals() {
  if (enough(STATS, 2)) give_up(pick(STATS));
  Call call;
  Thing &thing = call.use(GATE);
  auto &gate = thing.as<CountedGate>();
  std::unique_lock lock(gate.room.mutex);
  Totals before = gate.totals;
  lock.unlock();
  const gate_totals *totals;
  if (!CALL(call, gate_stats({thing.id}, call.out(totals)))) return;
  CHECK(totals->group_count == GROUPS);
  std::vector<uint64_t> now{totals->switches};
  for (unsigned i = 0; i < GROUPS; i++) {
    const gate_group_totals &group = *totals->groups[i];
    CHECK(std::string(group.name) == GROUP_NAMES[i]);
    CHECK(group.timeouts <= group.waits && (group.waits > 0 || group.waited_ns == 0));
    now.insert(now.end(), {group.waits, group.waited_ns, group.timeouts, group.rejected});
  }
  lock.lock();
  for (size_t i = 0; i < now.size(); i++) {
    CHECK(now[i] >= before[i]);
    gate.totals[i] = std::max(gate.totals[i], now[i]);
  }
  lock.unlock();
  keep(STATS, totals->stats.id, gate);
}

// The seat of a permit, switch, run or write, which counts as held for just as long as that does.
uint64_t any_seat() {
  Kind kind = one_of({PERMIT, SWITCH, RUN, WRITE});
  Thing &thing = pick(kind);
  bool was_gone = thing.gone;
  uint64_t seat = kind == RUN      ? gate_run_seat({thing.id})
                  : kind == SWITCH ? gate_switch_seat({thing.id})
                  : kind == WRITE  ? gate_write_seat({thing.id})
                                   : thing.id;
  if (gate_permit_is_held({seat}))
    CHECK(!was_gone);
  else
    CHECK(thing.enders || thing.gone || (kind == RUN && may_be_abandoned(thing)));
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
    {3, new_gate},         {3, get_group},     {3, set_limit},     {1, cancel_waiters},
    {4, wait_idle},        {1, close_gate},    {2, take_snapshot}, {2, read_totals},
    {2, reset_after_fork}, {6, declare_seats},
};
