// A round: the ids that the threads share, the choice of each step, and the audit at the end.

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <thread>

#include "harness.hpp"

thread_local Actor actor;

namespace {

constexpr int DEEPEST_CALLBACK = 3;

std::mutex mutex;
std::vector<std::unique_ptr<Model>> models;
std::array<std::vector<Thing *>, KINDS> issued, live;
std::atomic<uint64_t> ticks{0};

// Under the mutex.
const std::vector<Thing *> &living(Kind kind) {
  auto &things = live[kind];
  auto is_gone = [](Thing *thing) { return thing->gone.load(); };
  things.erase(std::remove_if(things.begin(), things.end(), is_gone), things.end());
  return things;
}

std::vector<Thing *> all_living(Kind kind) {
  std::lock_guard lock(mutex);
  return living(kind);
}

Thing *choose(Kind kind, bool only_living) {
  std::lock_guard lock(mutex);
  const auto &things = only_living ? living(kind) : issued[kind];
  return things.empty() ? nullptr : things.rbegin()[roll(std::min<size_t>(things.size(), 256))];
}

Thing &bad_id(Kind kind, uint64_t id) {
  auto &thing = make<Thing>();
  thing.kind = kind;
  thing.id = id;
  thing.gone = true;
  return thing;
}

// Says whether there were any.
bool give_up_all(Kind first, Kind last) {
  bool any = false;
  for (int kind = first; kind <= last; kind++) {
    for (Thing *thing : all_living(Kind(kind))) {
      give_up(*thing);
      any = true;
    }
  }
  return any;
}

Operations weighted_operations() {
  Operations all;
  for (const auto *part :
       {&gate_operations, &entry_operations, &keyed_lock_operations, &lifetime_operations,
        &once_operations, &property_operations, &wait_operations}) {
    for (const Operation &operation : *part) all.insert(all.end(), operation.weight, operation);
  }
  return all;
}

}  // namespace

void violation(const char *what, const char *file, int line) {
  std::fprintf(stderr, "%s:%d: violated: %s\nlast error on this thread: %s\n", file, line, what,
               gate_last_error());
  std::abort();
}

unsigned roll(size_t sides) {
  if (actor.seeded) return actor.random() % sides;
  auto byte = []() -> unsigned { return actor.script == actor.script_end ? 0 : *actor.script++; };
  unsigned low = byte();
  return (sides > 256 ? low + 256 * byte() : low) % sides;
}

uint64_t tick() { return ++ticks; }

void adopt(std::unique_ptr<Model> model) {
  std::lock_guard lock(mutex);
  models.push_back(std::move(model));
}

void Context::destroy(void *pointer) {
  auto &context = from<Context>(pointer);
  CHECK(context.destroyed++ == 0);
  context.on_destroy();
  interfere();
}

Thing &keep(Kind kind, uint64_t id, Model &model, std::function<void()> leave,
            std::function<void(uint64_t)> at_rest) {
  CHECK(id != 0);
  auto &thing = make<Thing>();
  thing.kind = kind;
  thing.id = id;
  thing.model = &model;
  thing.leave = std::move(leave);
  thing.at_rest = std::move(at_rest);
  std::lock_guard lock(mutex);
  issued[kind].push_back(&thing);
  live[kind].push_back(&thing);
  return thing;
}

Thing &pick(Kind kind) {
  enum { ANY_AGE = 60, OTHER_KIND, FORGED, NONE, WAYS };
  unsigned way = roll(WAYS);
  Kind source = way == OTHER_KIND ? Kind((kind + 1 + roll(KINDS - 1)) % KINDS) : kind;
  Thing *thing = choose(source, way != ANY_AGE);
  if (!thing) thing = choose(source, false);
  if (!thing || way == NONE) return bad_id(kind, 0);
  if (way == OTHER_KIND) return bad_id(kind, thing->id);
  // A change to a low bit could give the id that the same slot has next.
  if (way == FORGED) return bad_id(kind, thing->id ^ uint64_t{1} << (24 + roll(40)));
  return *thing;
}

bool enough(Kind kind, size_t wanted) {
  std::lock_guard lock(mutex);
  return living(kind).size() >= wanted;
}

void interfere(bool may_block, void (*favourite)()) {
  if (actor.depth == DEEPEST_CALLBACK) return;
  bool outer = actor.may_block;
  actor.may_block = outer && may_block;
  actor.depth++;
  // With few cores, threads would otherwise seldom meet inside a callback.
  if (actor.seeded && one_in(4)) std::this_thread::yield();
  if (favourite && one_in(2)) favourite();
  while (one_in(may_block ? 2 : 4)) step();
  actor.depth--;
  actor.may_block = outer;
  Call::callback_returns();
}

void step() {
  static const Operations operations = weighted_operations();
  operations[roll(operations.size())].run();
}

void give_up(Thing &thing) {
  Call call;
  uint64_t id = thing.id;
  if (thing.kind == PIN) return end_pin(thing);
  if (thing.kind == SWITCH) return end_switch(thing);
  if (thing.kind == REQUEST) return thing.as<Pending>().stop(thing);
  if (thing.kind == HANDLE || thing.kind == LEASE) call.hears_finalizers();
  call.end(thing);
  switch (thing.kind) {
    case PERMIT:
      CALL(call, gate_permit_release({id}));
      break;
    case RUN:
      CALL(call, gate_run_abort({id}));
      break;
    case WRITE:
      CALL(call, gate_write_abort({id}));
      break;
    case GATE:
      CALL(call, gate_free({id}));
      break;
    case GROUP:
      CALL(call, gate_group_free({id}));
      break;
    case SNAPSHOT:
      CALL(call, gate_snapshot_free({id}));
      break;
    case STATS:
      CALL(call, gate_stats_free({id}));
      break;
    case KEYED_LOCK:
      CALL(call, gate_keyed_lock_free({id}));
      break;
    case TOKEN:
      CALL(call, gate_cancel_token_free({id}));
      break;
    case HANDLE:
      CALL(call, gate_handle_free({id}));
      break;
    case WEAK:
      CALL(call, gate_weak_free({id}));
      break;
    case LEASE:
      CALL(call, gate_lease_release({id}));
      break;
    case REGISTRY:
      CALL(call, gate_registry_free({id}));
      break;
    case CURSOR:
      CALL(call, gate_cursor_free({id}));
      break;
    case ONCE:
      CALL(call, gate_once_free({id}));
      break;
    case ONCE_MAP:
      CALL(call, gate_once_map_free({id}));
      break;
    case OVERRIDE:
      CALL(call, gate_override_end({id}));
      break;
    case PROPERTY:
      CALL(call, gate_property_free({id}));
      break;
    case SUBSCRIPTION:
      CALL(call, gate_subscription_cancel({id}));
      break;
    default:
      CHECK(!"a kind that can be freed");
  }
}

bool release_holds() { return give_up_all(PERMIT, WRITE); }

void finish_round() {
  // With no choices left, callbacks do nothing more.
  actor = Actor();
  while (release_holds()) {
  }
  for (int kind = 0; kind < KINDS; kind++) {
    for (Thing *thing : all_living(Kind(kind))) {
      if (thing->at_rest) thing->at_rest(thing->id);
    }
  }
  while (give_up_all(PERMIT, Kind(KINDS - 1))) {
  }
  for (auto &model : models) model->audit();
  models.clear();
  issued = live = {};
}
