// The ways into a group. Include <gate.hpp> rather than this.

#ifndef GATE_WEIGHTED_GROUP_HPP
#define GATE_WEIGHTED_GROUP_HPP

#include "awaitable.hpp"
#include "permit.hpp"
#include "switch_hook.hpp"
#include "wait.hpp"

namespace libgate {

/// The ways to take a number of seats in a group: one through a Group, and more through
/// Group::weighted. It may be copied, and works for as long as that Group lives.
///
/// Every way in runs the gate's switch hook if that is due, and throws what the hook threw. It
/// throws ClosedError once the gate is closed, and FullError rather than wait in a full queue.
class WeightedGroup {
 public:
  /// It has no move, which would leave a group that works but has lost its hook.
  WeightedGroup(const WeightedGroup &) = default;
  WeightedGroup &operator=(const WeightedGroup &) = default;

  /// Waits for a seat, which belongs to this thread: entering the same gate again meanwhile throws
  /// DeadlockError, unless the group is reentrant. Do not hold it across a co_await or a switch of
  /// fibers, since whatever runs next on this thread would count as its owner.
  Permit enter(const Wait &wait = {}) const {
    if (!plain_) return Permit(take(gate_group_begin, wait));
    return Permit(detail::fetch<gate_permit_t>(gate_group_enter_with, group_, wait.native()));
  }

  /// Like enter, but gives an empty permit rather than wait.
  Permit try_enter() const {
    if (!plain_) return Permit(take(gate_group_begin, std::chrono::seconds(0), true));
    return detail::try_permit(gate_group_enter, group_, uint64_t{0});
  }

  /// Waits for a seat that has no owner. Use it for a permit that goes to another thread.
  Permit acquire(const Wait &wait = {}) const {
    if (!plain_) return Permit(take(gate_group_begin_detached, wait));
    return Permit(detail::fetch<gate_permit_t>(gate_group_acquire_with, group_, wait.native()));
  }

  /// Like acquire, but gives an empty permit rather than wait.
  Permit try_acquire() const {
    if (!plain_) return Permit(take(gate_group_begin_detached, std::chrono::seconds(0), true));
    return detail::try_permit(gate_group_acquire, group_, uint64_t{0});
  }

  /// Like acquire, and calls `callback(Result<Permit>)`. It never overtakes an earlier request of
  /// this group.
  template <class Callback>
  Request acquire_async(Callback callback) const {
    return request(std::move(callback));
  }

  /// Like acquire_async, for `Permit permit = co_await group.co_acquire()`. The coroutine resumes
  /// on the thread that settles the request. A std::stop_token ends the wait with CancelledError.
  template <class StopToken = detail::NeverStops>
  auto co_acquire(StopToken stop = {}) const {
    auto start = [self = *this](detail::Resumer<Permit> resume) {
      return self.request(std::move(resume));
    };
    const auto uncontended = [group = group_, plain = plain_] {
      return plain ? detail::permit_if_any(gate_group_acquire_uncontended, group) : std::nullopt;
    };
    return detail::Awaitable<Permit, decltype(start), StopToken, decltype(uncontended)>(
        std::move(start), std::move(stop), uncontended);
  }

  /// enter, for std::lock_guard, unique_lock, scoped_lock and condition_variable_any. As with a
  /// std::mutex, unlock on the thread that locked and through the same object; any other unlock
  /// throws InvalidHandleError.
  void lock() const {
    const auto permit = plain_
                            ? detail::fetch<gate_permit_t>(gate_group_enter, group_, GATE_FOREVER)
                            : take(gate_group_begin, {});
    detail::held_locks.add(group_.id, permit);
  }
  bool try_lock() const { return lock_within(std::chrono::seconds(0)); }
  template <class Rep, class Period>
  bool try_lock_for(std::chrono::duration<Rep, Period> timeout) const {
    return lock_within(detail::at_least_zero(timeout));
  }
  template <class Clock, class Duration>
  bool try_lock_until(std::chrono::time_point<Clock, Duration> deadline) const {
    return lock_within(deadline);
  }
  void unlock() const { detail::held_locks.release(group_.id); }

  /// The same for std::shared_lock. The group's limit alone decides how many are inside.
  void lock_shared() const { lock(); }
  bool try_lock_shared() const { return try_lock(); }
  template <class Rep, class Period>
  bool try_lock_shared_for(std::chrono::duration<Rep, Period> timeout) const {
    return try_lock_for(timeout);
  }
  template <class Clock, class Duration>
  bool try_lock_shared_until(std::chrono::time_point<Clock, Duration> deadline) const {
    return try_lock_until(deadline);
  }
  void unlock_shared() const { unlock(); }

 private:
  friend class Group;
  WeightedGroup(gate_group_t group, int64_t weight, SwitchHook hook) noexcept
      : group_(group), weight_(weight), hook_(std::move(hook)), plain_(weight == 1 && !hook_) {}

  /// The slow path of the blocking forms. The permit is null if `tries` and the time ran out.
  [[gnu::noinline]] gate_permit_t take(decltype(&gate_group_begin) begin, const Wait &wait,
                                       bool tries = false) const {
    // A copy, since the Group may be destroyed during the wait.
    const SwitchHook hook = hook_;
    hook.check_can_block(group_);
    gate_entry entry{};
    const gate_status status = begin(group_, weight_, wait.native(), &entry);
    if (!tries || status != GATE_TIMEOUT) detail::check(status);
    return hook.finish(entry);
  }

  template <class Callback>
  Request request(Callback callback) const {
    if (plain_)
      return detail::request_permit(std::move(callback), gate_group_acquire_async, group_);
    hook_.check_can_request(group_);
    auto settle = [hook = hook_, done = std::move(callback)](gate_status status,
                                                             gate_entry entry) mutable {
      if (entry.pending.id) return hook.start(entry, std::move(done));
      detail::call_to_completion(done, detail::attempt([&] {
                                   detail::check(status);
                                   return Permit(entry.permit);
                                 }));
    };
    return detail::start_request<gate_entry>(std::move(settle), gate_group_begin_async, group_,
                                             weight_);
  }

  bool lock_within(const Wait &wait) const {
    gate_permit_t permit{};
    if (!plain_) {
      permit = take(gate_group_begin, wait, true);
      return detail::keep_lock(group_.id, permit.id ? GATE_OK : GATE_TIMEOUT, permit);
    }
    const gate_status status = gate_group_enter_with(group_, wait.native(), &permit);
    return detail::keep_lock(group_.id, status, permit);
  }

  gate_group_t group_;
  int64_t weight_;
  SwitchHook hook_;
  /// One seat and no hook, for which C has faster functions.
  bool plain_;
};

}  // namespace libgate

#endif
