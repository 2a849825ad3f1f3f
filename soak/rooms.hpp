// The model of a gate or a key, which gates.cpp, entries.cpp and keyed_locks.cpp share.

#pragma once

#include <list>

#include "harness.hpp"

constexpr unsigned GROUPS = 3;
inline const char *const GROUP_NAMES[GROUPS] = {"a", "", "読む"};

// Every limit that a group has had, and until when each may have been in force.
class Limits {
 public:
  struct Range {
    int64_t least, most;
  };

  explicit Limits(int64_t first = GATE_UNLIMITED) { history_.push_back({first, 0}); }

  // `set` makes the change, and says whether it did.
  void change(int64_t limit, const std::function<bool()> &set);
  // Those that may have been in force at any time since that tick.
  Range since(uint64_t start);

 private:
  struct Record {
    int64_t limit;
    uint64_t set_by = UINT64_MAX, replaced_by = UINT64_MAX;
  };

  std::mutex mutex_;
  std::list<Record> history_;
};

struct Group : Model {
  struct Room *room = nullptr;
  const char *name = nullptr;
  int64_t first_limit = GATE_UNLIMITED, max_waiting = GATE_UNLIMITED;
  Limits limits;
  bool reentrant = false;
  // Begun by the first cancel_waiters that reaches it.
  Latch cancelled;
  // The requests that got GATE_FULL.
  std::atomic<uint64_t> rejected{0};

  void start_with(int64_t limit);
};

// One request for seats or keys.
struct Claim {
  // One group of a gate, or one for each key.
  std::vector<Group *> groups;
  int64_t weight = 1;
  // The permits of one owner are nested on the same seats.
  uint64_t owner = tick();
  // The tick after which its seats were granted. It is 0 if they may be those of an outer permit.
  uint64_t since = tick();

  void make_scoped();
};

enum class Hook { NONE, CALLBACK, MANUAL };

// Who is surely inside a gate or a key: they join after a grant, and leave before the release.
struct Room {
  struct Occupant {
    const Group *group;
    const Claim *claim;
    uint64_t joined;
  };

  std::mutex mutex;
  std::list<Occupant> occupants;
  Latch closed;
  // A key's owner may nest a read in a write.
  bool is_key = false;

  Hook hook = Hook::NONE;
  // Only blocking calls enter it, so its hook may wait without end.
  bool is_blocking_only = false;
  // The tick at which the switch under way began, or 0.
  uint64_t switching = 0;
  const Group *current = nullptr;
  uint64_t switches = 0;
  // The failures of its hook that have yet to reach an entrant.
  std::atomic<int> unreported{0};

  void begin_switch(const gate_switch_info &info);
  // `next` is null for a failure.
  void end_switch(const Group *next);
  // For a wait for idle that began at that tick and has succeeded.
  void check_was_idle(uint64_t start);
};

struct Gate : Model {
  Room room;
  Group groups[GROUPS];

  Gate();
  void audit() override { CHECK(room.unreported == 0); }
};

struct Permit : Model {
  Claim claim;

  // Its group in that room, if it is in there.
  const Group *group_in(const Room *room) const;
};

// An async request for a permit, whose callback is `on_permit`.
struct PermitRequest : Pending {
  Claim claim;
};

Group &group_of(Thing &thing);
gate_options any_gate_options(Call &call);

// Checks a grant against those inside.
Thing &admit(const Claim &claim, gate_permit_t granted);
// The same for a blocking call. Most seats are given back after a few steps, and the rest are left
// to any thread.
void occupy(const Claim &claim, gate_permit_t granted);
void on_permit(void *context, gate_status status, gate_permit_t granted);
