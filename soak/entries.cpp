// The ways into a group, and the switches that they make.

#include "rooms.hpp"

namespace {

// A switch by hand. Its end is chosen at its start, since any thread may be the one to end it.
struct Switch : Model {
  Claim claim;
  bool succeeds = false;
};

Claim any_claim(Call &call, Group &group, bool is_weighted) {
  Claim claim{{&group}};
  if (!is_weighted) return claim;
  if (one_in(64)) {
    claim.weight = one_of<int64_t>({0, -1, INT64_MIN, GATE_MAX_LIMIT + 1});
    call.must_fail(GATE_INVALID_ARGUMENT);
  } else {
    claim.weight = one_of<int64_t>({1, 1, 2, 2, 3, GATE_MAX_LIMIT});
  }
  return claim;
}

// Judges the weight once the call has returned, since the limit may change until then.
gate_status weighed(const Claim &claim, uint64_t start, gate_status status) {
  Limits::Range limits = claim.groups[0]->limits.since(start);
  if (claim.weight > limits.least) Call::current().may(GATE_INVALID_ARGUMENT);
  if (claim.weight > limits.most) Call::current().must_fail(GATE_INVALID_ARGUMENT);
  return status;
}

// The failures that the settings of a group and its gate allow. `runs_hook` is false for
// gate_group_begin and its forms.
std::vector<gate_status> refusals(const Group &group, bool runs_hook) {
  std::vector<gate_status> statuses;
  if (group.max_waiting != GATE_UNLIMITED) statuses.push_back(GATE_FULL);
  if (runs_hook && group.room->hook == Hook::CALLBACK) statuses.push_back(GATE_CALLBACK_FAILED);
  if (runs_hook && group.room->hook == Hook::MANUAL) statuses.push_back(GATE_INVALID_ARGUMENT);
  return statuses;
}

void count_refusal(Group &group, gate_status status) {
  if (status == GATE_FULL) group.rejected++;
  if (status == GATE_CALLBACK_FAILED) CHECK(group.room->unreported-- > 0);
}

Thing &open_switch(const Claim &claim, const gate_entry &entry) {
  Group &group = *claim.groups[0];
  CHECK(group.room->hook != Hook::NONE && entry.permit.id == 0);
  CHECK(strcmp(entry.info->next, group.name) == 0);
  group.room->begin_switch(*entry.info);
  auto &pending = make<Switch>();
  pending.claim = claim;
  pending.succeeds = !one_in(4);
  return keep(SWITCH, entry.pending.id, pending,
              [&group, &pending] { group.room->end_switch(pending.succeeds ? &group : nullptr); });
}

void switch_by_hand(const Claim &claim, const gate_entry &entry) {
  Thing &pending = open_switch(claim, entry);
  // Whichever thread commits it, the permit of a scoped entry is this thread's.
  pending.nested_on = claim.owner == actor.id && pending.as<Switch>().succeeds;
  actor.scopes.push_back(&pending);
  if (one_in(4)) return;
  interfere(true);
  give_up(pending);
}

void take_seats() {
  Call call;
  Thing &thing = call.use(GROUP);
  Group &group = group_of(thing);
  enum { PLAIN, WITH, WEIGHTED, BEGIN };
  int form = group.room->hook == Hook::MANUAL && !one_in(4)
                 ? BEGIN
                 : one_of({PLAIN, WITH, WEIGHTED, WEIGHTED, BEGIN});
  Claim claim = any_claim(call, group, form >= WEIGHTED);
  bool scoped = one_in(2);
  if (scoped) claim.make_scoped();
  call.barred_by(group.room->closed, GATE_CLOSED);
  call.may_after(group.cancelled, GATE_CANCELLED);
  call.may_deadlock();
  for (gate_status status : refusals(group, form != BEGIN)) call.may(status);

  gate_group_t id{thing.id};
  gate_entry entry{};
  gate_permit_t &permit = entry.permit;
  uint64_t start = tick();
  auto plain = scoped ? gate_group_enter : gate_group_acquire;
  auto with = scoped ? gate_group_enter_with : gate_group_acquire_with;
  auto weighted = scoped ? gate_group_enter_weighted : gate_group_acquire_weighted;
  auto begin = scoped ? gate_group_begin : gate_group_begin_detached;
  if (form == PLAIN) {
    CALL(call, plain(id, call.timeout(), call.out(permit)));
  } else if (form == WITH) {
    CALL(call, with(id, call.wait(), call.out(permit)));
  } else if (form == WEIGHTED) {
    CALL(call, weighed(claim, start, weighted(id, claim.weight, call.wait(), call.out(permit))));
  } else {
    CALL(call, weighed(claim, start, begin(id, claim.weight, call.wait(), call.out(entry))));
  }
  count_refusal(group, call.status());
  if (call.status() != GATE_OK) return;
  entry.pending.id ? switch_by_hand(claim, entry) : occupy(claim, permit);
}

void take_uncontended() {
  Call call;
  Thing &thing = call.use(GROUP);
  Claim claim{{&group_of(thing)}};
  gate_permit_t permit;
  if (CALL(call, gate_group_acquire_uncontended({thing.id}, call.out(permit))) && permit.id) {
    occupy(claim, permit);
  }
}

void on_seats(void *context, gate_status status, gate_permit_t granted) {
  count_refusal(*from<PermitRequest>(context).claim.groups[0], status);
  on_permit(context, status, granted);
}

void on_entry(void *context, gate_status status, gate_entry entry) {
  if (!entry.pending.id) return on_seats(context, status, entry.permit);
  auto &request = from<PermitRequest>(context);
  CHECK(request.granted(status));
  Thing &pending = open_switch(request.claim, entry);
  interfere();
  if (one_in(2)) give_up(pending);
}

void request_seats() {
  Call call;
  Thing &thing = call.use(GROUP);
  Group &group = group_of(thing);
  if (group.room->is_blocking_only) return;
  enum { PLAIN, WEIGHTED, BEGIN };
  int form =
      group.room->hook == Hook::MANUAL && !one_in(4) ? BEGIN : one_of({PLAIN, WEIGHTED, BEGIN});
  auto &pending = make<PermitRequest>();
  const Claim &claim = pending.claim = any_claim(call, group, form != PLAIN);
  pending.may_after(group.room->closed, GATE_CLOSED);
  pending.may_after(group.cancelled, GATE_CANCELLED);
  for (gate_status status : refusals(group, form != BEGIN)) pending.allowed |= 1u << status;

  gate_group_t id{thing.id};
  if (form == PLAIN) {
    START(pending, call, gate_group_acquire_async(id, call.required(on_seats), &pending, request));
  } else if (form == WEIGHTED) {
    START(pending, call,
          weighed(claim, claim.since,
                  gate_group_acquire_weighted_async(id, claim.weight, call.required(on_seats),
                                                    &pending, request)));
  } else {
    START(pending, call,
          weighed(claim, claim.since,
                  gate_group_begin_async(id, claim.weight, call.required(on_entry), &pending,
                                         request)));
  }
}

void reenter() {
  Call call;
  Thing &thing = call.use(GROUP), &outer = pick(PERMIT);
  Group &group = group_of(thing);
  auto &held = outer.as<Permit>();
  const Group *inside = outer.gone ? nullptr : held.group_in(group.room);
  bool nests = inside == &group && group.reentrant;
  if (inside) call.may_after(group.room->closed, GATE_CLOSED);
  if (inside && !nests) call.may(GATE_DEADLOCK);
  if (nests) outer.nested_on = true;
  gate_permit_t nested;
  if (!CALL(call, gate_group_reenter({thing.id}, {outer.id}, call.out(nested)))) return;
  CHECK(nested.id ? nests : !inside || outer.enders || outer.gone);
  if (nested.id) admit({{&group}, 1, held.claim.owner, 0}, nested);
}

void ask_about_switch() {
  Call call;
  Thing &pending = pick(SWITCH), &thing = call.use(one_of({GROUP, GATE}));
  const Room *room = thing.kind == GROUP ? group_of(thing).room : &thing.as<Gate>().room;
  bool is_own = !pending.gone && pending.as<Switch>().claim.groups[0]->room == room;
  if (is_own) call.may(GATE_DEADLOCK), call.may_after(room->closed, GATE_CLOSED);
  if (thing.kind == GROUP ? CALL(call, gate_group_check_reentry({thing.id}, {pending.id}))
                          : CALL(call, gate_check_wait_idle({thing.id}, {pending.id}))) {
    CHECK(!is_own || pending.enders || pending.gone);
  }
}

}  // namespace

void end_switch(Thing &thing) {
  Call call;
  auto &pending = thing.as<Switch>();
  gate_permit_t permit;
  if (!(thing.model ? pending.succeeds : one_in(2))) {
    CALL(call, gate_switch_abort({call.end(thing).id}));
  } else if (CALL(call, gate_switch_commit({call.end(thing).id}, &permit))) {
    Thing &seats = admit(pending.claim, permit);
    if (pending.claim.owner != actor.id) return;
    actor.scopes.push_back(&seats);
    thing.nested_on = false;
  }
}

const Operations entry_operations = {
    {28, take_seats},
    {12, request_seats},
    {1, take_uncontended},
    {3, reenter},
    {1, ask_about_switch},
    {3, [] { give_up(pick(SWITCH)); }},
    {22, [] { give_up(pick(PERMIT)); }},
};
