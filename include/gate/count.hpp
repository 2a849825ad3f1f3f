// Private: limits, weights and caps as arguments. Include <gate.hpp> rather than this.

#ifndef GATE_COUNT_HPP
#define GATE_COUNT_HPP

#include <cstdint>
#include <optional>
#include <type_traits>

#include "errors.hpp"

namespace libgate::detail {

template <class T>
using IfNumber = std::enable_if_t<std::is_convertible_v<T, int64_t>, int>;

/// Any integer. A plain int64_t would cut off a fraction, and turn a huge number into another.
struct Count {
  template <class Number, IfNumber<Number> = 0>
  Count(const Number &number) : value(static_cast<int64_t>(number)) {
    static_assert(!std::is_floating_point_v<Number>,
                  "libgate: a limit, a weight or max_waiting is a whole number; round it, and pass "
                  "an integer");
    if constexpr (std::is_integral_v<Number> && sizeof(Number) >= sizeof(int64_t)) {
      if (static_cast<Number>(value) != number || (number > 0 && value < 0)) {
        throw InvalidArgumentError(
            "a limit, a weight or max_waiting does not fit an int64_t; pass a smaller number");
      }
    }
  }

  int64_t value;
};

/// A Count, or nothing.
struct OptionalCount : std::optional<int64_t> {
  OptionalCount() = default;
  OptionalCount(std::nullopt_t) noexcept {}
  template <class Number, IfNumber<Number> = 0>
  OptionalCount(const Number &number) : optional(Count(number).value) {}
  template <class Number>
  OptionalCount(const std::optional<Number> &number) {
    if (number) emplace(Count(*number).value);
  }
};

inline std::optional<int64_t> to_limit(int64_t limit) noexcept {
  return limit == GATE_UNLIMITED ? std::nullopt : std::optional(limit);
}

}  // namespace libgate::detail

#endif
