// Keyed locks: each key is a gate, a set of keys is taken whole or not at all, and none is left
// over.

#include <set>

#include "rooms.hpp"

namespace {

// Each key is a gate whose first group reads and whose second writes.
struct KeyedLock : Model {
  Gate keys[KEYS];

  KeyedLock() {
    for (Gate &key : keys) {
      key.room.is_key = true;
      key.groups[1].start_with(1);
    }
  }
};

void new_keyed_lock() {
  if (enough(KEYED_LOCK, 1)) return one_in(8) ? give_up(pick(KEYED_LOCK)) : void();
  Call call;
  gate_options options = any_gate_options(call);
  options.reentrant = roll(2);
  gate_keyed_lock_t made;
  if (!CALL(call, gate_keyed_lock_new(&options, call.out(made)))) return;
  auto &lock = make<KeyedLock>();
  for (Gate &key : lock.keys) key.groups[0].reentrant = key.groups[1].reentrant = options.reentrant;
  keep(KEYED_LOCK, made.id, lock, {}, [](uint64_t id) {
    size_t keys;
    SURELY(gate_keyed_lock_len({id}, &keys));
    CHECK(keys == 0);
  });
}

gate_access access_of(unsigned writes) { return writes ? GATE_WRITE : GATE_READ; }

void lock_key() {
  Call call;
  Thing &lock = call.use(KEYED_LOCK);
  unsigned index = roll(KEYS), writes = roll(2);
  Claim claim{{&lock.as<KeyedLock>().keys[index].groups[writes]}};
  gate_key key = call.key(index);
  gate_access access = access_of(writes);
  gate_permit_t permit;
  if (one_in(3)) {
    auto &pending = make<PermitRequest>();
    pending.claim = claim;
    START(pending, call,
          gate_keyed_lock_acquire_async({lock.id}, key, access, on_permit, &pending, request));
  } else if (one_in(6)) {
    if (CALL(call, gate_keyed_lock_acquire_uncontended({lock.id}, key, access, call.out(permit))) &&
        permit.id) {
      occupy(claim, permit);
    }
  } else {
    call.may_deadlock();
    bool scoped = one_in(2);
    if (scoped) claim.make_scoped();
    auto take = scoped ? gate_keyed_lock_enter : gate_keyed_lock_acquire;
    if (CALL(call, take({lock.id}, key, access, call.wait(), call.out(permit))))
      occupy(claim, permit);
  }
}

void lock_keys() {
  Call call;
  Thing &lock = call.use(KEYED_LOCK);
  unsigned writes = roll(2);
  Claim claim;
  std::vector<gate_key> keys;
  std::set<unsigned> distinct;
  for (unsigned left = roll(KEYS + 1); left > 0; left--) {
    unsigned index = roll(KEYS);
    keys.push_back(call.key(index));
    if (distinct.insert(index).second)
      claim.groups.push_back(&lock.as<KeyedLock>().keys[index].groups[writes]);
  }
  gate_access access = access_of(writes);
  if (one_in(3)) {
    auto &pending = make<PermitRequest>();
    pending.claim = claim;
    START(pending, call,
          gate_keyed_lock_acquire_all_async({lock.id}, keys.data(), keys.size(), access, on_permit,
                                            &pending, request));
    return;
  }
  call.may_deadlock();
  // It holds its first keys while it waits for the rest.
  if (distinct.size() > 1) call.may(GATE_DEADLOCK);
  bool scoped = one_in(2);
  if (scoped) claim.make_scoped();
  auto take = scoped ? gate_keyed_lock_enter_all : gate_keyed_lock_acquire_all;
  gate_permit_t permit;
  if (!CALL(call, take({lock.id}, keys.data(), keys.size(), access, call.wait(), call.out(permit))))
    return;
  size_t in_use;
  if (gate_keyed_lock_len({lock.id}, &in_use) == GATE_OK) CHECK(in_use >= distinct.size());
  occupy(claim, permit);
}

void reenter() {
  Call call;
  Thing &lock = call.use(KEYED_LOCK), &outer = pick(PERMIT);
  unsigned index = roll(KEYS), writes = roll(2);
  Gate &key = lock.as<KeyedLock>().keys[index];
  Group &group = key.groups[writes];
  auto &held = outer.as<Permit>();
  const Group *inside = outer.gone ? nullptr : held.group_in(&key.room);
  if (one_in(3)) {
    if (inside) call.may(GATE_DEADLOCK);
    CALL(call,
         gate_keyed_lock_check_reentry({lock.id}, call.key(index), access_of(writes), {outer.id}));
    return;
  }
  bool is_write_in_read = writes && inside != &group;
  if (inside && (!group.reentrant || is_write_in_read)) call.may(GATE_DEADLOCK);
  if (inside && group.reentrant) outer.nested_on = true;
  gate_permit_t nested;
  if (!CALL(call, gate_keyed_lock_reenter({lock.id}, call.key(index), access_of(writes), {outer.id},
                                          call.out(nested))))
    return;
  CHECK(nested.id ? inside && group.reentrant : !inside || outer.enders || outer.gone);
  if (!nested.id) return;
  // A read that may itself be nested may be in a write.
  CHECK(!is_write_in_read || held.claim.since == 0);
  admit({{&group}, 1, held.claim.owner, 0}, nested);
}

}  // namespace

const Operations keyed_lock_operations = {
    {2, new_keyed_lock}, {14, lock_key}, {8, lock_keys}, {3, reenter}};
