// The exceptions. Include <gate.hpp> rather than this.

#ifndef GATE_ERRORS_HPP
#define GATE_ERRORS_HPP

#include <atomic>
#include <cstdio>
#include <exception>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "../gate.h"

// Keeps a variable one for the whole process, also where a library is built with hidden visibility.
#define GATE_DETAIL_SHARED [[gnu::visibility("default")]]

namespace libgate {

/// The base of all that libgate throws. what() names the object, the cause and the remedy.
class GateError : public std::runtime_error {
 public:
  GateError(gate_status status, const std::string &message)
      : std::runtime_error(message), status_(status) {}

  /// The status that C has for this error.
  gate_status status() const noexcept { return status_; }

 private:
  gate_status status_;
};

namespace detail {

template <gate_status Status>
struct ErrorOf : GateError {
  explicit ErrorOf(const std::string &message) : GateError(Status, message) {}
};

}  // namespace detail

/// The wait ran out of time.
struct TimeoutError : detail::ErrorOf<GATE_TIMEOUT> {
  using ErrorOf::ErrorOf;
};

/// The wait was cancelled.
struct CancelledError : detail::ErrorOf<GATE_CANCELLED> {
  using ErrorOf::ErrorOf;
};

/// The gate or handle is closed.
struct ClosedError : detail::ErrorOf<GATE_CLOSED> {
  using ErrorOf::ErrorOf;
};

/// The wait could never end.
struct DeadlockError : detail::ErrorOf<GATE_DEADLOCK> {
  using ErrorOf::ErrorOf;
};

/// The property is frozen.
struct FrozenError : detail::ErrorOf<GATE_FROZEN> {
  using ErrorOf::ErrorOf;
};

/// The object is still held from before this process was forked. See its reset_after_fork.
struct ForkedError : detail::ErrorOf<GATE_FORKED> {
  using ErrorOf::ErrorOf;
};

/// An argument is out of range, is not UTF-8, or conflicts with an earlier one.
struct InvalidArgumentError : detail::ErrorOf<GATE_INVALID_ARGUMENT> {
  using ErrorOf::ErrorOf;
};

/// The object was moved from, or the token was already used.
struct InvalidHandleError : detail::ErrorOf<GATE_INVALID_HANDLE> {
  using ErrorOf::ErrorOf;
};

/// One of the GATE_MAX_* limits was reached, or a sum overflowed.
struct LimitExceededError : detail::ErrorOf<GATE_LIMIT_EXCEEDED> {
  using ErrorOf::ErrorOf;
};

/// The group has as many waiters as its max_waiting allows.
struct FullError : detail::ErrorOf<GATE_FULL> {
  using ErrorOf::ErrorOf;
};

/// A fault in libgate itself.
struct InternalError : detail::ErrorOf<GATE_INTERNAL> {
  using ErrorOf::ErrorOf;
};

/// Given an exception that has no caller to go to. It must not throw.
using UnhandledExceptionHandler = void (*)(std::exception_ptr);

namespace detail {

inline std::string describe(const std::exception_ptr &error) {
  try {
    std::rethrow_exception(error);
  } catch (const std::exception &known) {
    return known.what();
  } catch (...) {
    return "an exception that is no std::exception";
  }
}

GATE_DETAIL_SHARED inline std::atomic<UnhandledExceptionHandler> unhandled_handler{nullptr};

inline void report_unhandled(const std::exception_ptr &error) noexcept {
  if (const auto handler = unhandled_handler.load()) return handler(error);
  std::fprintf(stderr, "libgate: unhandled exception in a callback: %s\n", describe(error).c_str());
}

[[noreturn]] inline void throw_status(gate_status status) {
  const std::string message = gate_last_error();
  switch (status) {
    case GATE_TIMEOUT:
      throw TimeoutError(message);
    case GATE_CANCELLED:
      throw CancelledError(message);
    case GATE_CLOSED:
      throw ClosedError(message);
    case GATE_DEADLOCK:
      throw DeadlockError(message);
    case GATE_FROZEN:
      throw FrozenError(message);
    case GATE_FORKED:
      throw ForkedError(message);
    case GATE_INVALID_ARGUMENT:
      throw InvalidArgumentError(message);
    case GATE_INVALID_HANDLE:
      throw InvalidHandleError(message);
    case GATE_LIMIT_EXCEEDED:
      throw LimitExceededError(message);
    case GATE_FULL:
      throw FullError(message);
    case GATE_INTERNAL:
      throw InternalError(message);
    default:
      throw GateError(status, message);
  }
}

inline void check(gate_status status) {
  if (status != GATE_OK) throw_status(status);
}

/// Calls a C function whose last parameter is its output, and returns that.
template <class Out, class Function, class... Arguments>
Out fetch(Function function, Arguments... arguments) {
  Out out{};
  check(function(arguments..., &out));
  return out;
}

}  // namespace detail

/// What visits, finalizers or subscribers threw. The call that ran them did all its work.
class AggregateError : public GateError {
 public:
  explicit AggregateError(std::vector<std::exception_ptr> errors)
      : GateError(GATE_CALLBACK_FAILED, summarize(errors)), errors_(std::move(errors)) {}

  /// The exceptions, in the order in which they were thrown.
  const std::vector<std::exception_ptr> &errors() const noexcept { return errors_; }

 private:
  static std::string summarize(const std::vector<std::exception_ptr> &errors) {
    return std::to_string(errors.size()) + " callback(s) threw; errors() has each" +
           (errors.empty() ? "" : ". The first: " + detail::describe(errors.front()));
  }

  std::vector<std::exception_ptr> errors_;
};

/// Sets who is given the exceptions of async callbacks, and of finalizers that a destructor set
/// off. With null, the default, they are written to stderr. Returns the handler that was set
/// before.
inline UnhandledExceptionHandler set_unhandled_exception_handler(
    UnhandledExceptionHandler handler) noexcept {
  return detail::unhandled_handler.exchange(handler);
}

}  // namespace libgate

#endif
