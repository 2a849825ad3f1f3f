// Timeouts, cancellation and deadlock detection. Include <gate.hpp> rather than this.

#ifndef GATE_WAIT_HPP
#define GATE_WAIT_HPP

#include <chrono>
#include <cstdint>
#include <optional>

#include "detail.hpp"

namespace libgate {
namespace detail {

template <class Rep, class Period>
uint64_t to_nanoseconds(std::chrono::duration<Rep, Period> time, const char *what) {
  // Just under nanoseconds::max(), which is 292 years.
  constexpr long double forever = 9.2e18L;
  const auto count = static_cast<long double>(time.count());
  if (!(count >= 0)) {
    throw InvalidArgumentError(std::string(what) + " is negative or NaN; pass zero or more");
  }
  const long double exact = count * Period::num * 1e9L / Period::den;
  if (exact >= forever) return GATE_FOREVER;
  if (count > 0 && exact < 1) return 1;
  const auto whole = static_cast<uint64_t>(exact);
  return static_cast<long double>(whole) < exact ? whole + 1 : whole;
}

inline std::chrono::nanoseconds to_duration(uint64_t nanoseconds) noexcept {
  return nanoseconds > INT64_MAX ? std::chrono::nanoseconds::max()
                                 : std::chrono::nanoseconds(static_cast<int64_t>(nanoseconds));
}

}  // namespace detail

/// Cancels blocking calls from another thread. It cannot be reset.
class CancelToken {
 public:
  CancelToken() : token_(detail::fetch<gate_cancel_token_t>(gate_cancel_token_new)) {}

  /// Ends every wait that uses this token, now or later, with CancelledError.
  void cancel() const { detail::check(gate_cancel_token_cancel(token_.get())); }

 private:
  friend class Wait;
  detail::Owner<gate_cancel_token_t, gate_cancel_token_free> token_;
};

/// The terms of a blocking call: `enter()`, `enter(50ms)`, `enter(token)` or `enter({50ms,
/// token})`.
///
/// A timeout may be any duration. Zero only tries, a fraction of a nanosecond rounds up, 292 years
/// or more is forever, and a negative or NaN one throws InvalidArgumentError. A wait with a timeout
/// or a token can still end, so deadlock detection leaves it alone.
class Wait {
 public:
  Wait() = default;

  template <class Rep, class Period>
  Wait(std::chrono::duration<Rep, Period> timeout) {
    options_.timeout_ns = detail::to_nanoseconds(timeout, "the timeout");
  }

  Wait(const CancelToken &token) : Wait(std::chrono::nanoseconds::max(), token) {}

  template <class Rep, class Period>
  Wait(std::chrono::duration<Rep, Period> timeout, const CancelToken &token) : Wait(timeout) {
    // C would take a null token to mean none, and the wait could then never be cancelled.
    if (!token.token_) throw InvalidHandleError("the cancel token was moved from; use the new one");
    options_.cancel = token.token_.get();
  }

  /// The same terms for a function of gate.h.
  const gate_wait_options *native() const noexcept { return &options_; }

 private:
  gate_wait_options options_ = GATE_WAIT_OPTIONS_INIT;
};

/// Sets how long a thread waits before it looks for a deadlock, for the whole process: 1 s by
/// default. When threads wait on each other in a cycle, one gets DeadlockError and the rest go on.
template <class Rep, class Period>
void set_deadlock_detection(std::chrono::duration<Rep, Period> delay) {
  gate_set_deadlock_detection(detail::to_nanoseconds(delay, "the delay of deadlock detection"));
}

/// Turns deadlock detection off.
inline void set_deadlock_detection(std::nullopt_t) noexcept {
  gate_set_deadlock_detection(GATE_FOREVER);
}

/// The setting of set_deadlock_detection, or nothing when it is off.
inline std::optional<std::chrono::nanoseconds> deadlock_detection() noexcept {
  const uint64_t delay = gate_deadlock_detection();
  if (delay == GATE_FOREVER) return std::nullopt;
  return detail::to_duration(delay);
}

}  // namespace libgate

#endif
