// Properties: one writer at a time, no lost write, and subscribers told of each write in order.

#include <limits>

#include "harness.hpp"

namespace {

enum Type { INT, DOUBLE, OBJECT, TYPES };

struct Property : Model {
  Type type = INT;
  // Every write to a counter adds 1, so its value is its version.
  bool counter = false;
  std::atomic<int> writers{0};
  std::atomic<uint64_t> writes{0};
  Latch frozen;

  void begin_write() { CHECK(writers++ == 0); }
};

struct Subscriber : Context {
  Property *property = nullptr;
  std::atomic<int> inside{0};
  gate_subscribe_options options = GATE_SUBSCRIBE_OPTIONS_INIT;
  uint64_t calls = 0;
  double last = 0;

  void told(double value) {
    CHECK(inside++ == 0 && !destroyed);
    CHECK(!property->counter || calls == 0 || (options.latest ? value > last : value == last + 1));
    calls++;
    last = value;
    interfere();
    inside--;
  }

  void on_destroy() override { CHECK(inside == 0); }
};

struct Request : Pending {
  Property *property = nullptr;
  uint64_t version = 0;
};

// The functions for one type of number.
template <class N>
struct Api;

#define NUMBER_API(Number, suffix)                                                  \
  template <>                                                                       \
  struct Api<Number> {                                                              \
    static constexpr auto get = gate_property_get_##suffix;                         \
    static constexpr auto set = gate_property_set_##suffix;                         \
    static constexpr auto swap = gate_property_swap_##suffix;                       \
    static constexpr auto compare_and_set = gate_property_compare_and_set_##suffix; \
    static constexpr auto add = gate_property_add_##suffix;                         \
    static constexpr auto update = gate_property_update_##suffix;                   \
    static constexpr auto subscribe = gate_property_subscribe_##suffix##_with;      \
    static constexpr auto write_commit = gate_write_commit_##suffix;                \
    static constexpr auto write_add = gate_write_add_##suffix;                      \
  }
NUMBER_API(int64_t, int);
NUMBER_API(double, double);

// Calls `body` with a zero of the type of the functions to use: a pointer for objects. Now and then
// that is not the property's type.
template <class Body>
void with_type(Call &call, const Property &property, Body body) {
  Type type = one_in(32) ? Type(roll(TYPES)) : property.type;
  if (type != property.type) call.must_fail(GATE_INVALID_ARGUMENT);
  type == INT ? body(int64_t{}) : type == DOUBLE ? body(double{}) : body(static_cast<void *>(0));
}

template <class N>
N any_number() {
  return one_of<N>({0, 1, -1, std::numeric_limits<N>::max(), std::numeric_limits<N>::lowest()});
}

template <class N>
N any_amount(Call &call, const Property &property) {
  if (property.counter) return 1;
  call.may(GATE_LIMIT_EXCEEDED);
  return any_number<N>();
}

void write_at_once();

int32_t hold_write(Property &property) {
  property.begin_write();
  interfere(true, write_at_once);
  property.writers--;
  return Call::verdict();
}

template <class N>
int32_t change_number(void *context, N current, N *out) {
  auto &property = from<Property>(context);
  *out = property.counter ? current + 1 : any_number<N>();
  return hold_write(property);
}

int32_t change_object(void *context, void *current, gate_handle_t *out) {
  int32_t code = hold_write(from<Property>(context));
  check_alive(current);
  if (code == 0) *out = made_value();
  return code;
}

int32_t objects_equal(void *stored, void *) {
  interfere();
  check_alive(stored);
  return Call::verdict() != 0 ? -1 : int32_t(roll(2));
}

template <class N>
void tell_number(void *subscriber, N value) {
  from<Subscriber>(subscriber).told(double(value));
}

void tell_object(void *subscriber, void *value) {
  from<Subscriber>(subscriber).told(0);
  check_alive(value);
}

// Each of these says whether it wrote.

template <class N>
bool write(Call &call, gate_property_t id, Property &property, N value) {
  using A = Api<N>;
  gate_bool stored;
  switch (roll(property.counter ? 3 : 5)) {
    case 0:
      return CALL(call, A::add(id, any_amount<N>(call, property), call.wait(), &value));
    case 1:
      return CALL(call,
                  A::update(id, call.required(change_number<N>), &property, call.wait(), &value));
    case 2: {
      N next = property.counter ? (value = N(property.writes)) + 1 : any_number<N>();
      return CALL(call, A::compare_and_set(id, value, next, call.wait(), call.out(stored))) &&
             stored;
    }
    case 3:
      return CALL(call, A::set(id, any_number<N>(), call.wait()));
    default:
      return CALL(call, A::swap(id, any_number<N>(), call.wait(), call.out(value)));
  }
}

bool write(Call &call, gate_property_t id, Property &property, void *) {
  gate_view view{};
  gate_bool stored = 1;
  unsigned way = roll(5);
  Thing *value = way == 0 ? nullptr : &use_value(call);
  bool ok;
  if (way == 0) {
    ok = CALL(call, gate_property_update_object(id, change_object, &property, call.wait(), &view));
  } else if (way == 1) {
    ok = CALL(call, gate_property_set_object(id, {value->id}, call.wait()));
  } else if (way == 2) {
    ok = CALL(call, gate_property_swap_object(id, {value->id}, call.wait(), call.out(view)));
  } else if (way == 3) {
    ok = CALL(call, gate_property_compare_and_set_object(id, pick(HANDLE).model, {value->id},
                                                         call.wait(), call.out(stored)));
  } else {
    ok = CALL(call, gate_property_compare_and_set_object_by(id, nullptr, objects_equal, {value->id},
                                                            call.wait(), call.out(stored)));
  }
  if (ok && view.lease.id) keep_view(view);
  return ok && stored;
}

template <class N>
bool commit(Call &call, gate_write_t write, Property &property, N sum) {
  if (property.counter || one_in(2)) {
    return CALL(call, Api<N>::write_add(write, any_amount<N>(call, property), &sum));
  }
  return CALL(call, Api<N>::write_commit(write, any_number<N>()));
}

bool commit(Call &call, gate_write_t write, Property &, void *) {
  return CALL(call, gate_write_commit_object(write, {use_value(call).id}));
}

template <class N>
void read(Call &call, gate_property_t id, Property &property, N value) {
  uint64_t before = property.writes;
  if (CALL(call, Api<N>::get(id, call.out(value)))) CHECK(!property.counter || value >= N(before));
}

void read(Call &call, gate_property_t id, Property &, void *) {
  gate_view view;
  if (CALL(call, gate_property_get_object(id, call.out(view)))) keep_view(view);
}

template <class N>
bool subscribe(Call &call, gate_property_t id, Subscriber &to, gate_subscription_t &out, N) {
  return CALL(call, Api<N>::subscribe(id, &to.options, call.required(tell_number<N>), &to,
                                      Context::destroy, call.out(out)));
}

bool subscribe(Call &call, gate_property_t id, Subscriber &to, gate_subscription_t &out, void *) {
  return CALL(call, gate_property_subscribe_object_with(id, &to.options, tell_object, &to,
                                                        Context::destroy, &out));
}

void new_property() {
  if (enough(PROPERTY, 3)) return one_in(8) ? give_up(pick(PROPERTY)) : void();
  Call call;
  auto &property = make<Property>();
  property.type = Type(roll(TYPES));
  property.counter = property.type != OBJECT && !one_in(3);
  const char *name = call.name();
  gate_property_t made;
  gate_property_t *out = call.out(made);
  if (!(property.type == INT ? CALL(call, gate_property_new_int(name, 0, out))
        : property.type == DOUBLE
            ? CALL(call, gate_property_new_double(name, 0, out))
            : CALL(call, gate_property_new_object(name, {use_value(call).id}, out)))) {
    return;
  }
  keep(PROPERTY, made.id, property, {}, [&property](uint64_t id) {
    uint64_t version;
    gate_bool frozen;
    SURELY(gate_property_version({id}, &version));
    SURELY(gate_property_is_frozen({id}, &frozen));
    CHECK(version == property.writes && bool(frozen) == property.frozen.done);
    Call get;
    with_type(get, property, [&](auto zero) { read(get, {id}, property, zero); });
  });
}

void get() {
  Call call;
  Thing &thing = call.use(PROPERTY);
  auto &property = thing.as<Property>();
  with_type(call, property, [&](auto zero) { read(call, {thing.id}, property, zero); });
}

Thing &use_for_writing(Call &call) {
  Thing &thing = call.use(PROPERTY);
  call.barred_by(thing.as<Property>().frozen, GATE_FROZEN);
  call.may_deadlock();
  return thing;
}

void write_at_once() {
  Call call;
  Thing &thing = use_for_writing(call);
  auto &property = thing.as<Property>();
  with_type(call, property,
            [&](auto zero) { property.writes += write(call, {thing.id}, property, zero); });
}

void end_write(Thing &thing) {
  if (one_in(4)) return give_up(thing);
  Call call;
  auto &property = call.end(thing).as<Property>();
  if (one_in(64)) {
    property.frozen.begun = true;
    if (CALL(call, gate_write_freeze({thing.id}))) property.frozen.done = true;
    return;
  }
  with_type(call, property,
            [&](auto zero) { property.writes += commit(call, {thing.id}, property, zero); });
}

void hold(Property &property, gate_write_t write, bool scoped) {
  property.begin_write();
  Thing &thing = keep(WRITE, write.id, property, [&property] { property.writers--; });
  if (scoped) actor.scopes.push_back(&thing);
  if (one_in(2)) end_write(thing);
}

void on_write(void *context, gate_status status, gate_write_t write) {
  auto &request = from<Request>(context);
  if (request.granted(status)) hold(*request.property, write, false);
  interfere();
}

void on_change(void *context, gate_status status, uint64_t version) {
  auto &request = from<Request>(context);
  if (request.granted(status)) CHECK(version != request.version);
  interfere();
}

Request &new_request(Property &property) {
  auto &request = make<Request>();
  request.property = &property;
  request.may_after(property.frozen, GATE_FROZEN);
  return request;
}

void begin_write() {
  Call call;
  if (one_in(2)) {
    Thing &thing = use_for_writing(call);
    gate_write_t write;
    if (CALL(call, gate_property_write({thing.id}, call.wait(), call.out(write)))) {
      hold(thing.as<Property>(), write, true);
    }
    return;
  }
  Thing &thing = call.use(PROPERTY);
  if (one_in(8)) {
    Thing &write = pick(WRITE);
    if (!write.gone && write.model == thing.model) call.may(GATE_DEADLOCK);
    CALL(call, gate_property_check_reentry({thing.id}, {write.id}));
    return;
  }
  Request &pending = new_request(thing.as<Property>());
  START(pending, call, gate_property_write_async({thing.id}, on_write, &pending, request));
}

void wait_changed() {
  Call call;
  Thing &thing = call.use(PROPERTY);
  auto &property = thing.as<Property>();
  uint64_t version = property.writes, changed;
  if (one_in(2)) {
    // Nobody is bound to write, so this wait must be able to end by itself.
    const gate_wait_options *wait = call.wait(false);
    call.may_after(property.frozen, GATE_FROZEN);
    call.may_deadlock();
    if (CALL(call, gate_property_wait_changed({thing.id}, version, wait, &changed))) {
      CHECK(changed > version);
    }
    return;
  }
  Request &pending = new_request(property);
  pending.version = version;
  pending.may_linger = [&, version] { return property.writes == version && !property.frozen.done; };
  START(pending, call,
        gate_property_wait_changed_async({thing.id}, version, on_change, &pending, request));
}

void add_subscriber() {
  if (enough(SUBSCRIPTION, 4)) return give_up(pick(SUBSCRIPTION));
  Call call, later;
  Thing &thing = call.use(PROPERTY);
  auto &property = thing.as<Property>();
  auto &subscriber = make<Subscriber>();
  subscriber.property = &property;
  subscriber.options.latest = one_in(3);
  uint64_t earliest = property.writes, latest;
  gate_subscription_t made;
  with_type(call, property,
            [&](auto zero) { subscribe(call, {thing.id}, subscriber, made, zero); });
  if (call.status() != GATE_OK) return;
  if (!CALL(later, gate_property_version({later.use(thing).id}, &latest))) latest = UINT64_MAX;
  keep(SUBSCRIPTION, made.id, subscriber, {}, [&, earliest, latest](uint64_t) {
    uint64_t missed = property.writes - subscriber.calls;
    CHECK(earliest <= missed);
    CHECK(subscriber.options.latest ? subscriber.calls || missed <= latest : missed <= latest);
    CHECK(!property.counter || !subscriber.calls || subscriber.last == double(property.writes));
  });
}

void freeze() {
  if (!one_in(6)) return;
  Call call;
  Thing &thing = call.use(PROPERTY);
  Latch &frozen = thing.as<Property>().frozen;
  frozen.begun = true;
  call.may_deadlock();
  if (CALL(call, gate_property_freeze({thing.id}, call.wait()))) frozen.done = true;
  if (one_in(2)) give_up(thing);
}

}  // namespace

const Operations property_operations = {
    {3, new_property},   {3, get},
    {16, write_at_once}, {5, begin_write},
    {4, wait_changed},   {3, add_subscriber},
    {1, freeze},         {4, [] { end_write(pick(WRITE)); }},
};
