// Never two groups inside, never more than the limit, and nobody during a switch.

#include "rooms.hpp"

#include <algorithm>
#include <map>

void Limits::change(int64_t limit, const std::function<bool()> &set) {
  std::unique_lock lock(mutex_);
  Record &own = history_.emplace_back(Record{limit});
  uint64_t start = tick();
  lock.unlock();
  bool changed = set();
  lock.lock();
  uint64_t now = tick();
  (changed ? own.set_by : own.replaced_by) = now;
  // Of two changes that overlap, either may be the later.
  for (Record &record : history_) {
    if (changed && record.set_by < start) record.replaced_by = std::min(record.replaced_by, now);
  }
}

Limits::Range Limits::since(uint64_t start) {
  std::lock_guard lock(mutex_);
  Range range{GATE_UNLIMITED, 0};
  for (const Record &record : history_) {
    if (record.replaced_by < start) continue;
    range = {std::min(range.least, record.limit), std::max(range.most, record.limit)};
  }
  return range;
}

void Group::start_with(int64_t limit) {
  first_limit = limit;
  limits.change(limit, [] { return true; });
}

void Claim::make_scoped() {
  owner = actor.id;
  if (!groups.empty() && groups[0]->reentrant) since = 0;
}

Gate::Gate() {
  for (unsigned i = 0; i < GROUPS; i++) {
    groups[i].room = &room;
    groups[i].name = GROUP_NAMES[i];
  }
}

void Room::begin_switch(const gate_switch_info &info) {
  std::lock_guard lock(mutex);
  CHECK(occupants.empty() && !switching);
  CHECK(info.next_length == strlen(info.next));
  CHECK((info.previous != nullptr) == (current != nullptr));
  CHECK(!current ||
        (strcmp(info.previous, current->name) == 0 && strcmp(info.next, current->name) != 0));
  switching = tick();
}

void Room::end_switch(const Group *next) {
  std::lock_guard lock(mutex);
  switching = 0;
  current = next;
  switches += next != nullptr;
}

void Room::check_was_idle(uint64_t start) {
  std::lock_guard lock(mutex);
  CHECK(!switching || switching > start);
  for (const Occupant &occupant : occupants) CHECK(occupant.joined > start);
}

const Group *Permit::group_in(const Room *room) const {
  for (const Group *group : claim.groups) {
    if (group->room == room) return group;
  }
  return nullptr;
}

Group &group_of(Thing &thing) { return thing.model ? thing.as<Group>() : make<Gate>().groups[0]; }

gate_options any_gate_options(Call &call) {
  gate_options options = GATE_OPTIONS_INIT;
  options.name = call.name();
  // A script must replay alike, so it gets no patience that runs out.
  options.patience_ns = actor.seeded && one_in(2) ? one_of<uint64_t>({20'000, options.patience_ns})
                                                  : one_of<uint64_t>({0, GATE_FOREVER});
  return options;
}

static void join(Group &group, const Claim &claim) {
  Room &room = *group.room;
  std::lock_guard lock(room.mutex);
  CHECK(room.hook == Hook::NONE || (!room.switching && room.current == &group));
  std::map<uint64_t, int64_t> seats{{claim.owner, claim.weight}};
  for (const auto &[their_group, theirs, joined] : room.occupants) {
    bool nests = theirs->owner == claim.owner;
    CHECK(!nests || group.reentrant);
    CHECK(their_group == &group || (nests && room.is_key));
    seats[theirs->owner] = std::max(seats[theirs->owner], theirs->weight);
  }
  // All of these were inside when the last of them was granted, which was after `since`. One that
  // a lowered limit made too heavy enters alone.
  int64_t inside = 0;
  for (auto [owner, weight] : seats) inside += weight;
  CHECK(seats.size() == 1 || inside <= group.limits.since(claim.since).most);
  room.occupants.push_back({&group, &claim, tick()});
}

Thing &admit(const Claim &claim, gate_permit_t granted) {
  auto &permit = make<Permit>();
  permit.claim = claim;
  for (Group *group : claim.groups) join(*group, permit.claim);
  return keep(PERMIT, granted.id, permit, [own = &permit.claim] {
    for (Group *group : own->groups) {
      std::lock_guard lock(group->room->mutex);
      group->room->occupants.remove_if([own](auto &each) { return each.claim == own; });
    }
  });
}

void occupy(const Claim &claim, gate_permit_t granted) {
  Thing &permit = admit(claim, granted);
  if (claim.owner == actor.id) actor.scopes.push_back(&permit);
  if (one_in(4)) return;
  interfere(true);
  give_up(permit);
}

void on_permit(void *context, gate_status status, gate_permit_t granted) {
  auto &request = from<PermitRequest>(context);
  if (request.granted(status)) {
    Thing &permit = admit(request.claim, granted);
    if (one_in(2)) give_up(permit);
  }
  interfere();
}
