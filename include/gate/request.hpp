// What the async methods share. Include <gate.hpp> rather than this.

#ifndef GATE_REQUEST_HPP
#define GATE_REQUEST_HPP

#include <optional>

#include "detail.hpp"

namespace libgate {

/// The end of an async request: a value or an exception.
template <class T>
class Result {
 public:
  explicit Result(std::exception_ptr error) noexcept : error_(std::move(error)) {}
  Result(std::in_place_t, T value) : value_(std::move(value)) {}

  /// Whether there is a value.
  explicit operator bool() const noexcept { return value_.has_value(); }

  /// Moves the value out, or throws the exception. A permit that is left in is released with this.
  T get() {
    if (error_) std::rethrow_exception(error_);
    return std::move(value_.value());
  }

  /// The exception, or null.
  std::exception_ptr error() const noexcept { return error_; }

 private:
  std::optional<T> value_;
  std::exception_ptr error_;
};

/// The end of an async request that gives no value.
template <>
class Result<void> {
 public:
  /// A null `error` is success.
  explicit Result(std::exception_ptr error) noexcept : error_(std::move(error)) {}

  /// Whether it succeeded.
  explicit operator bool() const noexcept { return !error_; }

  /// Throws the exception, if there is one.
  void get() const {
    if (error_) std::rethrow_exception(error_);
  }

  /// The exception, or null.
  std::exception_ptr error() const noexcept { return error_; }

 private:
  std::exception_ptr error_;
};

/// Names an async request. It may be copied, and dropping it cancels nothing.
class Request {
 public:
  Request() = default;
  explicit Request(gate_request_t request) noexcept : request_(request) {}

  /// Ends the request with CancelledError, or does nothing if it is no longer waiting.
  void cancel() const noexcept { gate_request_cancel(request_); }

  /// Like cancel, with TimeoutError. libgate has no timer of its own, so call this from yours.
  void time_out() const noexcept { gate_request_time_out(request_); }

 private:
  gate_request_t request_{};
};

namespace detail {

template <class Make>
auto attempt(Make &&make) -> Result<decltype(make())> {
  try {
    if constexpr (std::is_void_v<decltype(make())>) {
      make();
      return Result<void>(nullptr);
    } else {
      return {std::in_place, make()};
    }
  } catch (...) {
    return Result<decltype(make())>(std::current_exception());
  }
}

/// Calls a C function that ends in _async. `settle` is later given its status, and its grant if it
/// has one.
template <class... Grant, class Settle, class Start, class... Arguments>
Request start_request(Settle settle, Start start, Arguments... arguments) {
  const auto callback = [](void *context, gate_status status, Grant... grant) noexcept {
    const InCallback in_callback;
    detail::catch_into(nullptr, [&] {
      const std::unique_ptr<Settle> owned(static_cast<Settle *>(context));
      (*owned)(status, grant...);
    });
  };
  gate_request_t request{};
  std::unique_ptr<Settle> context(new Settle(std::move(settle)));
  check(start(arguments..., callback, context.get(), &request));
  static_cast<void>(context.release());  // The callback owns it, and may have freed it already.
  return Request(request);
}

/// A `settle` that gives `callback` a Result of what `convert` makes of the grant.
template <class Callback, class Convert>
auto deliver(Callback callback, Convert convert) {
  return [done = std::move(callback), make = std::move(convert)](gate_status status,
                                                                 auto grant) mutable {
    detail::call_to_completion(done, detail::attempt([&] {
                                 check(status);
                                 return make(grant);
                               }));
  };
}

}  // namespace detail
}  // namespace libgate

#endif
