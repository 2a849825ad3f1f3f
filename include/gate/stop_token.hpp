// Private: std::stop_token, where the standard library has it. Include <gate.hpp> rather than this.

#ifndef GATE_STOP_TOKEN_HPP
#define GATE_STOP_TOKEN_HPP

#include <memory>
#include <type_traits>
#include <utility>

#if __has_include(<version>)
#include <version>
#endif
#ifdef __cpp_lib_jthread
#include <stop_token>
#endif

namespace libgate::detail {

/// What on_stop gives. Destroying it unregisters the callback, and waits for it if it is running on
/// another thread. Its type is the same in C++17, so classes that hold one have a single layout.
using StopRegistration = std::shared_ptr<const void>;

/// A StopRegistration in a literal type, so that a Wait can be constexpr.
///
/// C++17 has no constexpr destructor, so there it has none. Only C++20 code can fill one, and a
/// copy that C++17 code then destroys leaks its share. Both standards lay it out and pass it alike.
class LiteralStopRegistration {
 public:
  LiteralStopRegistration() = default;
  explicit LiteralStopRegistration(StopRegistration registration)
      : share_(new StopRegistration(std::move(registration))) {}
  constexpr LiteralStopRegistration(const LiteralStopRegistration &other)
      : share_(other.share_ ? new StopRegistration(*other.share_) : nullptr) {}
  constexpr LiteralStopRegistration(LiteralStopRegistration &&other) noexcept
      : share_(other.share_) {
    other.share_ = nullptr;
  }

  constexpr LiteralStopRegistration &operator=(LiteralStopRegistration other) noexcept {
    if (share_) delete share_;
    share_ = other.share_;
    other.share_ = nullptr;
    return *this;
  }

#ifdef __cpp_lib_jthread
  constexpr ~LiteralStopRegistration() {
    if (share_) delete share_;
  }
#endif

 private:
  StopRegistration *share_ = nullptr;
};

/// Stands in for a token that was left out.
struct NeverStops {};

template <class Token>
struct IsStopToken : std::false_type {};

template <class Token>
using IfStopToken = std::enable_if_t<IsStopToken<Token>::value, int>;

inline bool stop_requested(NeverStops) noexcept { return false; }

template <class Callback>
StopRegistration on_stop(NeverStops, Callback) noexcept {
  return {};
}

#ifdef __cpp_lib_jthread
template <>
struct IsStopToken<std::stop_token> : std::true_type {};

inline bool stop_requested(const std::stop_token &token) noexcept { return token.stop_requested(); }

template <class Callback>
StopRegistration on_stop(const std::stop_token &token, Callback callback) {
  return std::make_shared<std::stop_callback<Callback>>(token, std::move(callback));
}
#endif

}  // namespace libgate::detail

#endif
