// Handles and registries: cleanup runs once, newest first, and never while a value is in use.

#include <set>

#include "harness.hpp"

namespace {

struct Value : Context {
  // Those that surely exist: counted after they are made, and no longer once they are being ended.
  std::atomic<int> references{0}, leases{0};
  Latch closed;
  std::atomic<bool> finalizing{false};
  // When the finalizer that ran last had surely been added.
  uint64_t last_added_by = UINT64_MAX;
  uint64_t id = 0;

  void begin_finalizing() {
    CHECK(leases == 0);
    CHECK(references == 0 || closed.begun);
    finalizing = true;
  }

  void on_destroy() override { begin_finalizing(); }

  // A bad id's blank value is never made.
  void audit() override { CHECK(destroyed == (id != 0)); }
};

struct Finalizer : Context {
  Value *value = nullptr;
  uint64_t added_after = tick();
  std::atomic<uint64_t> added_by{UINT64_MAX};
  int calls = 0;

  void audit() override {
    Context::audit();
    CHECK(calls == (added_by != UINT64_MAX));
  }
};

struct Membership : Context {
  Value *value = nullptr;
  std::atomic<uint64_t> id{0};
  uint64_t given_id = 0;

  void audit() override {
    Context::audit();
    CHECK(given_id == 0 || given_id == id);
  }
};

struct Registry : Model {};

void keep_reference(Kind kind, uint64_t id, Value &value) {
  value.references++;
  keep(kind, id, value, [&value] { value.references--; });
}

Value &new_value(gate_handle_t &handle) {
  auto &value = make<Value>();
  SURELY(gate_handle_new(&value, Context::destroy, &handle));
  SURELY(gate_handle_id(handle, &value.id));
  return value;
}

// Checks that a handle which nobody else has yet is one of `value`.
void keep_handle(gate_handle_t handle, Value &value) {
  uint64_t id;
  SURELY(gate_handle_id(handle, &id));
  CHECK(id == value.id);
  keep_reference(HANDLE, handle.id, value);
}

int32_t finalize(void *context, void *given) {
  auto &finalizer = from<Finalizer>(context);
  Value &value = *finalizer.value;
  CHECK(&from<Value>(given) == &value);
  CHECK(finalizer.calls++ == 0 && !finalizer.destroyed && !value.destroyed);
  CHECK(finalizer.added_after < value.last_added_by);
  value.last_added_by = finalizer.added_by;
  value.begin_finalizing();
  interfere();
  return Call::finalizer_verdict();
}

int32_t member_gone(void *context, uint64_t id) {
  auto &membership = from<Membership>(context);
  CHECK(std::exchange(membership.given_id, id) == 0);
  CHECK(!membership.destroyed && membership.value->destroyed);
  interfere();
  return Call::finalizer_verdict();
}

int32_t visit(void *visited, void *value) {
  CHECK(static_cast<std::set<void *> *>(visited)->insert(value).second);
  interfere(true);
  check_alive(value);
  return Call::verdict();
}

void new_handle() {
  if (enough(HANDLE, 8)) return give_up(pick(HANDLE));
  gate_handle_t handle;
  Value &value = new_value(handle);
  keep_handle(handle, value);
}

void clone_handle() {
  Call call;
  gate_handle_t copy;
  Thing &source = call.use(one_of({HANDLE, LEASE}));
  if (source.kind == HANDLE ? CALL(call, gate_handle_clone({source.id}, call.out(copy)))
                            : CALL(call, gate_lease_handle({source.id}, call.out(copy)))) {
    keep_handle(copy, source.as<Value>());
  }
}

void close_handle() {
  Call call;
  Thing &handle = call.use(HANDLE);
  Latch &closed = handle.as<Value>().closed;
  closed.begun = true;
  call.hears_finalizers();
  CALL(call, gate_handle_close({handle.id}));
  if (call.status() == GATE_INVALID_HANDLE) return;
  closed.done = true;

  Call query;
  gate_bool is_closed;
  if (CALL(query, gate_handle_is_closed({query.use(handle).id}, &is_closed))) CHECK(is_closed);
  if (one_in(2)) give_up(handle);
}

void add_finalizer() {
  Call call;
  Thing &handle = use_value(call);
  auto &finalizer = make<Finalizer>();
  finalizer.value = &handle.as<Value>();
  if (CALL(call, gate_handle_on_finalize({handle.id}, call.required(finalize), &finalizer,
                                         Context::destroy))) {
    finalizer.added_by = tick();
  }
}

void lease() {
  Call call;
  Thing &handle = use_value(call);
  gate_view view;
  if (!CALL(call, gate_handle_lease({handle.id}, call.out(view)))) return;
  CHECK(&from<Value>(view.value) == handle.model);
  keep_view(view);
}

void pin() {
  if (one_in(2)) return give_up(pick(PIN));
  Call call;
  Thing &handle = use_value(call);
  uint64_t token;
  if (CALL(call, gate_handle_pin({handle.id}, call.out(token)))) {
    keep_reference(PIN, token, handle.as<Value>());
  }
}

void make_weak() {
  if (enough(WEAK, 4)) return give_up(pick(WEAK));
  Call call;
  Thing &handle = call.use(HANDLE);
  gate_weak_t weak;
  if (CALL(call, gate_handle_weak({handle.id}, call.out(weak)))) keep(WEAK, weak.id, *handle.model);
}

void upgrade() {
  Call call;
  Thing &weak = call.use(WEAK);
  auto &value = weak.as<Value>();
  bool was_closed = value.closed.done || value.finalizing;
  gate_handle_t handle;
  if (!CALL(call, gate_weak_upgrade({weak.id}, call.out(handle)))) return;
  CHECK(handle.id ? !was_closed : value.references == 0 || value.closed.begun);
  if (handle.id) keep_handle(handle, value);
}

// At rest, a walk meets as many members as the registry counts.
void check_members(uint64_t registry) {
  size_t unseen;
  gate_cursor_t cursor;
  SURELY(gate_registry_len({registry}, &unseen));
  SURELY(gate_registry_iterate({registry}, &cursor));
  for (gate_view view; SURELY(gate_cursor_next(cursor, &view)) && view.lease.id; unseen--) {
    CHECK(!from<Value>(view.value).closed.done);
    keep_view(view);
  }
  CHECK(unseen == 0);
  SURELY(gate_cursor_free(cursor));
}

void new_registry() {
  if (enough(REGISTRY, 2)) return one_in(8) ? give_up(pick(REGISTRY)) : void();
  Call call;
  gate_registry_t made;
  if (CALL(call, gate_registry_new(call.out(made)))) {
    keep(REGISTRY, made.id, make<Registry>(), {}, check_members);
  }
}

void add_member() {
  Call call;
  Thing &registry = call.use(REGISTRY), &handle = call.use(HANDLE);
  auto &membership = make<Membership>();
  membership.value = &handle.as<Value>();
  call.barred_by(membership.value->closed, GATE_CLOSED);
  uint64_t id;
  if (CALL(call, gate_registry_add({registry.id}, {handle.id}, one_in(4) ? nullptr : member_gone,
                                   &membership, Context::destroy, &id))) {
    membership.id = id;
  }
}

void find_member() {
  Call call;
  Thing &registry = call.use(REGISTRY), &handle = call.use(HANDLE);
  auto find = one_in(2) ? gate_registry_remove : gate_registry_contains;
  gate_bool member;
  CALL(call, find({registry.id}, {handle.id}, &member));
}

void broadcast() {
  Call call;
  Thing &registry = call.use(REGISTRY);
  std::set<void *> visited;
  call.hears_finalizers();
  CALL(call, gate_registry_broadcast({registry.id}, call.required(visit), &visited));
}

void walk() {
  Call call;
  if (!enough(CURSOR, 1)) {
    Thing &registry = call.use(REGISTRY);
    gate_cursor_t cursor;
    if (CALL(call, gate_registry_iterate({registry.id}, call.out(cursor)))) {
      keep(CURSOR, cursor.id, *registry.model);
    }
    return;
  }
  Thing &cursor = call.use(CURSOR);
  // Another thread may be stepping it.
  if (actor.seeded) call.may(GATE_INVALID_ARGUMENT);
  gate_view view;
  if (!CALL(call, gate_cursor_next({cursor.id}, call.out(view)))) return;
  view.lease.id ? keep_view(view) : give_up(cursor);
}

}  // namespace

gate_handle_t made_value() {
  if (one_in(32)) {
    Call::current().must_fail(GATE_INVALID_HANDLE);
    return {};
  }
  gate_handle_t handle;
  new_value(handle);
  return handle;
}

Thing &use_value(Call &call, Thing &handle) {
  call.use(handle);
  call.barred_by(handle.as<Value>().closed, GATE_CLOSED);
  return handle;
}

void check_alive(void *value) { CHECK(!from<Value>(value).finalizing); }

void keep_view(gate_view view) {
  auto &value = from<Value>(view.value);
  value.leases++;
  check_alive(&value);
  Thing &lease = keep(LEASE, view.lease.id, value, [&value] { value.leases--; });
  if (one_in(2)) give_up(lease);
}

void end_pin(Thing &pin) {
  Call call;
  gate_handle_t handle;
  call.end(pin);
  if (CALL(call, gate_handle_unpin(pin.id, &handle))) keep_handle(handle, pin.as<Value>());
}

const Operations lifetime_operations = {
    {10, new_handle},
    {2, clone_handle},
    {2, close_handle},
    {5, add_finalizer},
    {3, lease},
    {3, pin},
    {2, make_weak},
    {3, upgrade},
    {2, new_registry},
    {5, add_member},
    {2, find_member},
    {3, broadcast},
    {3, walk},
    {3, [] { give_up(pick(HANDLE)); }},
    {8, [] { give_up(pick(LEASE)); }},
};
