// Once and OnceMap: runs overlap only after an abandon, and a value is made again only after it was
// emptied or has expired.

#include <algorithm>
#include <set>

#include "harness.hpp"

namespace {

constexpr uint64_t HOUR_NS = 3'600'000'000'000;

struct Once : Model {
  std::atomic<int> commits{0}, sets{0}, emptyings{0};
  bool passes_on_errors = false, expires = false, has_factory = false;

  void take(const gate_once_options &options) {
    passes_on_errors = options.cache_errors || options.share_errors;
    expires = options.has_ttl && options.ttl_ns < HOUR_NS;
  }

  // A run is known by the tick at which it was asked for.
  void begin_run(uint64_t asked) {
    std::lock_guard lock(mutex_);
    for (uint64_t other : running_)
      CHECK(abandoning_ > 0 || abandoned_at_ > std::min(other, asked));
    CHECK(running_.size() <= abandons_);
    running_.insert(asked);
  }

  void end_run(uint64_t asked) {
    std::lock_guard lock(mutex_);
    running_.erase(asked);
  }

  void abandon(const std::function<bool()> &call) {
    std::unique_lock lock(mutex_);
    abandons_++, abandoning_++;
    lock.unlock();
    emptyings += call();
    lock.lock();
    abandoning_--;
    abandoned_at_ = tick();
  }

  bool was_ever_abandoned() {
    std::lock_guard lock(mutex_);
    return abandons_ > 0;
  }

  void audit() override { CHECK(expires || (commits <= emptyings + 1 && sets <= emptyings + 1)); }

 private:
  std::mutex mutex_;
  std::set<uint64_t> running_;
  uint64_t abandons_ = 0, abandoning_ = 0, abandoned_at_ = 0;
};

// The keys of gate_once_map_once_by come after the plain ones.
struct Map : Model {
  Once keys[2 * KEYS];
  bool has_factory = false;

  void audit() override {
    for (Once &key : keys) key.audit();
  }
};

struct Factory : Context {};

struct ForeignKey : Context {
  unsigned index = 0;
};

struct Request : Pending {
  Once *once = nullptr;
  uint64_t asked = tick();
  // One that follows a run gets that run's failure, whatever the options.
  bool follows = false;
};

// The get that is under way on this thread, which is the one that a factory runs for.
struct Get {
  Once &once;
  bool made = false;
  uint64_t asked = tick();
};
thread_local Get *current_get;

void get_key();

int32_t produce(void *factory, gate_handle_t *out) {
  CHECK(!factory || !from<Factory>(factory).destroyed);
  Get &get = *current_get;
  get.once.begin_run(get.asked);
  interfere(true, get_key);
  int32_t code = Call::verdict();
  if (code == 0) *out = made_value();
  get.made = true;
  get.once.end_run(get.asked);
  return code;
}

int32_t produce_for_key(void *factory, gate_key, gate_handle_t *out) {
  return produce(factory, out);
}

int32_t keys_equal(void *stored, void *given) {
  CHECK(!from<ForeignKey>(stored).destroyed);
  interfere();
  if (Call::verdict() != 0) return -1;
  return from<ForeignKey>(stored).index == from<ForeignKey>(given).index;
}

void get_through(Call &call, Once &once, const std::function<bool(gate_view &)> &ask) {
  call.may_deadlock();
  if (once.passes_on_errors) call.may(GATE_CALLBACK_FAILED);
  Get get{once};
  Get *outer = std::exchange(current_get, &get);
  gate_view view;
  bool got = ask(view);
  current_get = outer;
  if (!got) return;
  once.commits += get.made;
  keep_view(view);
}

gate_once_options any_options(Call &call) {
  gate_once_options options = GATE_ONCE_OPTIONS_INIT;
  options.name = call.name();
  options.cache_errors = one_in(3);
  options.share_errors = one_in(3);
  options.has_ttl = one_in(3);
  if (!options.has_ttl) return options;
  // A script must replay alike, so it gets no ttl that runs out at some later step.
  options.ttl_ns = actor.seeded && one_in(2) ? 100'000 : one_of<uint64_t>({0, HOUR_NS});
  if (one_in(32)) {
    options.ttl_ns = GATE_FOREVER;
    call.must_fail(GATE_INVALID_ARGUMENT);
  }
  return options;
}

void new_once() {
  if (enough(ONCE, 3)) return one_in(4) ? give_up(pick(ONCE)) : void();
  Call call;
  gate_once_options options = any_options(call);
  auto &once = make<Once>();
  once.take(options);
  once.has_factory = one_in(2);
  gate_once_t made;
  if (once.has_factory ? CALL(call, gate_once_new_with_factory(&options, call.required(produce),
                                                               &make<Factory>(), Context::destroy,
                                                               call.out(made)))
                       : CALL(call, gate_once_new(&options, call.out(made)))) {
    keep(ONCE, made.id, once);
  }
}

void get() {
  Call call;
  Thing &thing = call.use(ONCE);
  auto &once = thing.as<Once>();
  get_through(call, once, [&](gate_view &view) {
    if (!one_in(3)) {
      return CALL(call, gate_once_get_or_init({thing.id}, call.required(produce), nullptr,
                                              call.wait(), call.out(view)));
    }
    if (!once.has_factory) call.may(GATE_INVALID_ARGUMENT);
    return CALL(call, gate_once_get({thing.id}, call.wait(), call.out(view)));
  });
}

void end_run(Thing &run) {
  Call call;
  if (one_in(4)) return give_up(run);
  if (one_in(3)) {
    // A null detail is no detail.
    Thing &detail = pick(HANDLE);
    if (detail.id != 0) use_value(call, detail);
    CALL(call, gate_run_fail({call.end(run).id}, 3, {detail.id}));
    return;
  }
  Thing &value = use_value(call);
  gate_view view;
  if (!CALL(call, gate_run_commit({call.end(run).id}, {value.id}, &view))) return;
  run.as<Once>().commits++;
  keep_view(view);
}

void on_begun(void *context, gate_status status, gate_begun begun);

void follow(Thing &run) {
  Call call;
  auto &pending = make<Request>();
  pending.once = &call.use(run).as<Once>();
  pending.follows = true;
  pending.allowed |= 1u << GATE_CANCELLED;
  START(pending, call, gate_run_follow_async({run.id}, call.required(on_begun), &pending, request));
}

void act_on(Once &once, gate_begun begun, uint64_t asked, bool scoped) {
  CHECK(begun.run.id ? !begun.view.lease.id : begun.view.lease.id || begun.failure);
  if (begun.view.lease.id) keep_view(begun.view);
  if (!begun.run.id) return;
  once.begin_run(asked);
  Thing &run = keep(RUN, begun.run.id, once, [&once, asked] { once.end_run(asked); });
  if (scoped) actor.scopes.push_back(&run);
  if (one_in(4)) follow(run);
  if (one_in(2)) end_run(run);
}

void on_begun(void *context, gate_status status, gate_begun begun) {
  auto &request = from<Request>(context);
  CHECK(!begun.failure || request.follows || request.once->passes_on_errors);
  if (request.granted(status)) act_on(*request.once, begun, request.asked, false);
  interfere();
}

void begin() {
  Call call;
  Thing &thing = call.use(ONCE);
  auto &once = thing.as<Once>();
  if (one_in(2)) {
    auto &pending = make<Request>();
    pending.once = &once;
    START(pending, call, gate_once_begin_async({thing.id}, on_begun, &pending, request));
    return;
  }
  call.may_deadlock();
  bool scoped = one_in(2);
  auto ask = scoped ? gate_once_begin : gate_once_begin_detached;
  gate_begun begun;
  uint64_t asked = tick();
  if (!CALL(call, ask({thing.id}, call.wait(), call.out(begun)))) return;
  CHECK(!begun.failure || once.passes_on_errors);
  act_on(once, begun, asked, scoped);
}

void look() {
  Call call;
  Thing &once = call.use(ONCE);
  gate_view view;
  gate_bool is_set;
  if (one_in(3)) {
    Thing &run = pick(RUN);
    if (!run.gone && run.model == once.model) call.may(GATE_DEADLOCK);
    CALL(call, gate_once_check_reentry({once.id}, {run.id}));
  } else if (one_in(3)) {
    CALL(call, gate_once_is_set({once.id}, call.out(is_set)));
  } else if (CALL(call, gate_once_peek({once.id}, call.out(view))) && view.lease.id) {
    keep_view(view);
  }
}

void set() {
  Call call;
  Thing &once = call.use(ONCE), &value = use_value(call);
  gate_bool stored;
  if (CALL(call, gate_once_set({once.id}, {value.id}, &stored))) once.as<Once>().sets += stored;
}

void reset() {
  Call call;
  Thing &once = call.use(ONCE);
  if (CALL(call, gate_once_reset({once.id}))) once.as<Once>().emptyings++;
}

void abandon() {
  Call call;
  Thing &thing = call.use(one_of({ONCE, ONCE_MAP}));
  if (thing.kind == ONCE) {
    return thing.as<Once>().abandon([&] { return CALL(call, gate_once_abandon({thing.id})); });
  }
  unsigned index = roll(KEYS);
  thing.as<Map>().keys[index].abandon(
      [&] { return CALL(call, gate_once_map_abandon({thing.id}, call.key(index))); });
}

void override_value() {
  if (enough(OVERRIDE, 1) && !one_in(4)) return give_up(pick(OVERRIDE));
  Call call;
  Thing &thing = call.use(ONCE), &value = use_value(call);
  gate_override_t scope;
  if (CALL(call, gate_once_override({thing.id}, {value.id}, call.out(scope)))) {
    keep(OVERRIDE, scope.id, *thing.model);
  }
}

void new_map() {
  if (enough(ONCE_MAP, 1)) return one_in(8) ? give_up(pick(ONCE_MAP)) : void();
  Call call;
  gate_once_options options = any_options(call);
  auto &map = make<Map>();
  for (Once &key : map.keys) key.take(options);
  map.has_factory = one_in(2);
  gate_once_map_t made;
  if (map.has_factory
          ? CALL(call, gate_once_map_new_with_factory(&options, produce_for_key, &make<Factory>(),
                                                      Context::destroy, call.out(made)))
          : CALL(call, gate_once_map_new(&options, call.out(made)))) {
    keep(ONCE_MAP, made.id, map, {}, [](uint64_t id) {
      size_t keys;
      SURELY(gate_once_map_len({id}, &keys));
      CHECK(keys <= 2 * KEYS);
    });
  }
}

void get_key() {
  Call call;
  Thing &thing = call.use(ONCE_MAP);
  auto &map = thing.as<Map>();
  unsigned index = roll(KEYS);
  gate_key key = call.key(index);
  get_through(call, map.keys[index], [&](gate_view &view) {
    if (map.has_factory && one_in(2)) {
      return CALL(call, gate_once_map_get({thing.id}, key, call.wait(), call.out(view)));
    }
    return CALL(call, gate_once_map_get_or_init({thing.id}, key, produce_for_key, nullptr,
                                                call.wait(), call.out(view)));
  });
}

void open_key() {
  if (enough(ONCE, 5)) return give_up(pick(ONCE));
  Call call;
  Thing &map = call.use(ONCE_MAP);
  unsigned index = roll(KEYS);
  gate_once_t once;
  if (one_in(2)) {
    if (!CALL(call, gate_once_map_once({map.id}, call.key(index), call.out(once)))) return;
  } else {
    auto &key = make<ForeignKey>();
    key.index = index += KEYS;
    if (!CALL(call, gate_once_map_once_by({map.id}, index % 2, &key, call.required(keys_equal),
                                          Context::destroy, call.out(once)))) {
      return;
    }
  }
  keep(ONCE, once.id, map.as<Map>().keys[index]);
}

void peek_key() {
  Call call;
  Thing &map = call.use(ONCE_MAP);
  ForeignKey key;
  key.index = roll(2 * KEYS);
  gate_view view;
  bool looked =
      key.index < KEYS
          ? CALL(call, gate_once_map_peek({map.id}, call.key(key.index), call.out(view)))
          : CALL(call, gate_once_map_peek_by({map.id}, key.index % 2, &key, keys_equal, &view));
  if (looked && view.lease.id) keep_view(view);
}

void reset_keys() {
  Call call;
  Thing &thing = call.use(ONCE_MAP);
  auto &map = thing.as<Map>();
  if (!one_in(4)) {
    unsigned index = roll(KEYS);
    if (CALL(call, gate_once_map_reset({thing.id}, call.key(index)))) map.keys[index].emptyings++;
  } else if (CALL(call, gate_once_map_clear({thing.id}))) {
    for (Once &key : map.keys) key.emptyings++;
  }
}

}  // namespace

bool may_be_abandoned(Thing &run) { return run.as<Once>().was_ever_abandoned(); }

const Operations once_operations = {
    {3, new_once},
    {10, get},
    {7, begin},
    {2, look},
    {1, set},
    {7, reset},
    {2, abandon},
    {1, [] { follow(pick(RUN)); }},
    {2, override_value},
    {2, new_map},
    {6, get_key},
    {2, open_key},
    {1, peek_key},
    {4, reset_keys},
    {4, [] { end_run(pick(RUN)); }},
};
