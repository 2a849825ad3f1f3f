// Timeouts, cancellation and deadlock detection. Include <gate.hpp> rather than this.

#ifndef GATE_WAIT_HPP
#define GATE_WAIT_HPP

#include <chrono>
#include <cstdint>
#include <optional>

#include "detail.hpp"
#include "stop_token.hpp"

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
  return nanoseconds > INT64_MAX ? (std::chrono::nanoseconds::max)()
                                 : std::chrono::nanoseconds(static_cast<int64_t>(nanoseconds));
}

/// Wide enough that no time_point overflows it.
using ExactTime = std::chrono::duration<long double, std::nano>;

/// Zero if `time` is negative. A NaN stays one, to be refused.
inline ExactTime at_least_zero(ExactTime time) noexcept {
  return time.count() < 0 ? ExactTime::zero() : time;
}

inline uint64_t steady_now() noexcept {
  const std::chrono::nanoseconds now = std::chrono::steady_clock::now().time_since_epoch();
  return static_cast<uint64_t>(now.count());
}

/// Room for the options of one call. It is left uninitialized, since most calls do not use it.
struct OptionsBuffer {
  OptionsBuffer() noexcept {}
  gate_wait_options options;
};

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

/// The options of a blocking call: `enter()`, `enter(50ms)`, `enter(deadline)`, `enter(token)`, or
/// a time and then a token, as in `enter({50ms, token})`. A token is a CancelToken, which is
/// borrowed, or a std::stop_token.
///
/// A deadline may be on any clock, which is read once, here. One that has passed only tries.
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

  template <class Clock, class Duration>
  Wait(std::chrono::time_point<Clock, Duration> deadline) {
    const detail::ExactTime end = deadline.time_since_epoch(),
                            now = Clock::now().time_since_epoch();
    const uint64_t left = detail::to_nanoseconds(detail::at_least_zero(end - now), "the deadline");
    if (left != GATE_FOREVER) deadline_ns_ = detail::steady_now() + left;
  }

  Wait(const CancelToken &token) { cancel_on(token); }

  template <class StopToken, detail::IfStopToken<StopToken> = 0>
  Wait(const StopToken &token) {
    stop_on(token);
  }

  template <class Rep, class Period>
  Wait(std::chrono::duration<Rep, Period> timeout, const CancelToken &token) : Wait(timeout) {
    cancel_on(token);
  }

  template <class Clock, class Duration>
  Wait(std::chrono::time_point<Clock, Duration> deadline, const CancelToken &token)
      : Wait(deadline) {
    cancel_on(token);
  }

  template <class Rep, class Period, class StopToken, detail::IfStopToken<StopToken> = 0>
  Wait(std::chrono::duration<Rep, Period> timeout, const StopToken &token) : Wait(timeout) {
    stop_on(token);
  }

  template <class Clock, class Duration, class StopToken, detail::IfStopToken<StopToken> = 0>
  Wait(std::chrono::time_point<Clock, Duration> deadline, const StopToken &token) : Wait(deadline) {
    stop_on(token);
  }

  /// The same options for a function of gate.h. With a deadline they hold the time that is left,
  /// and last only to the end of the expression. Leave the argument out.
  const gate_wait_options *native(detail::OptionsBuffer &&buffer = {}) const noexcept {
    if (deadline_ns_ == GATE_FOREVER) return &options_;
    const uint64_t now = detail::steady_now();
    buffer.options = options_;
    buffer.options.timeout_ns = deadline_ns_ > now ? deadline_ns_ - now : 0;
    return &buffer.options;
  }

 private:
  void cancel_on(const CancelToken &token) {
    // C would take a null token to mean none, and the wait could then never be cancelled.
    if (!token.token_) throw InvalidHandleError("the cancel token was moved from; use the new one");
    options_.cancel = token.token_.get();
  }

  template <class StopToken>
  void stop_on(const StopToken &token) {
    // Without a cancel token, the wait stays open to deadlock detection.
    if (!token.stop_possible()) return;
    CancelToken bridge;
    cancel_on(bridge);
    on_stop_ = detail::LiteralStopRegistration(
        detail::on_stop(token, [owned = std::move(bridge)] { owned.cancel(); }));
  }

  gate_wait_options options_ = GATE_WAIT_OPTIONS_INIT;
  /// On the steady clock.
  uint64_t deadline_ns_ = GATE_FOREVER;
  detail::LiteralStopRegistration on_stop_;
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
