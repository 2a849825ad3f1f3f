// What a gate reports about itself. Include <gate.hpp> rather than this.

#ifndef GATE_SNAPSHOT_HPP
#define GATE_SNAPSHOT_HPP

#include <optional>
#include <string>
#include <vector>

#include "count.hpp"
#include "wait.hpp"

namespace libgate {

/// One group in a Snapshot.
struct GroupSnapshot {
  std::string name;
  std::optional<int64_t> limit;
  size_t waiting = 0;
  /// How long the oldest of those waiting has waited.
  std::chrono::nanoseconds longest_wait{};
};

/// Who is inside a gate and who waits, at one moment.
struct Snapshot {
  /// The name of the group that is inside, or nothing when the gate is idle or switching.
  std::optional<std::string> active;
  /// Seats taken: the sum of the weights.
  size_t inside = 0;
  size_t waiting = 0;
  bool closed = false;
  /// In order of creation.
  std::vector<GroupSnapshot> groups;
};

/// One group in GateStats. A request that enters at once, or only tries, counts nowhere.
struct GroupStats {
  std::string name;
  /// Requests that have joined the queue.
  uint64_t waits = 0;
  /// The time that they spent there, added when each wait ends.
  std::chrono::nanoseconds waited{};
  /// Waits that ended with TimeoutError.
  uint64_t timeouts = 0;
  /// Requests that got FullError.
  uint64_t rejected = 0;
};

/// A gate's totals, which only rise.
struct GateStats {
  /// Changes of group, the first entry included. With a switch hook, its calls that succeeded.
  uint64_t switches = 0;
  /// In order of creation.
  std::vector<GroupStats> groups;
};

namespace detail {

inline Snapshot snapshot_of(gate_t gate) {
  const auto state = fetch<gate_state>(gate_snapshot, gate);
  const Owner<gate_snapshot_t, gate_snapshot_free> memory(state.snapshot);
  Snapshot result{std::nullopt, state.inside, state.waiting, state.closed != 0, {}};
  if (state.active) result.active.emplace(state.active->name, state.active->name_length);
  result.groups.reserve(state.group_count);
  for (size_t i = 0; i < state.group_count; i++) {
    const gate_group_state &each = state.groups[i];
    result.groups.push_back({std::string(each.name, each.name_length), to_limit(each.limit),
                             each.waiting, to_duration(each.longest_wait_ns)});
  }
  return result;
}

inline GateStats stats_of(gate_t gate) {
  const gate_totals &totals = *fetch<const gate_totals *>(gate_stats, gate);
  const Owner<gate_stats_t, gate_stats_free> memory(totals.stats);
  GateStats result{totals.switches, {}};
  result.groups.reserve(totals.group_count);
  for (size_t i = 0; i < totals.group_count; i++) {
    const gate_group_totals &each = *totals.groups[i];
    result.groups.push_back({std::string(each.name, each.name_length), each.waits,
                             to_duration(each.waited_ns), each.timeouts, each.rejected});
  }
  return result;
}

}  // namespace detail
}  // namespace libgate

#endif
