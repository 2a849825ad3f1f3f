// Private: how a Property keeps each type of value in C. Include <gate.hpp> rather than this.

#ifndef GATE_STORAGE_HPP
#define GATE_STORAGE_HPP

#include "handle.hpp"

namespace libgate::detail {

/// The C functions for one of a property's three types.
template <class Raw>
struct Functions;

template <>
struct Functions<int64_t> {
  static constexpr auto make = gate_property_new_int;
  static constexpr auto get = gate_property_get_int;
  static constexpr auto set = gate_property_set_int;
  static constexpr auto swap = gate_property_swap_int;
  static constexpr auto compare_and_set = gate_property_compare_and_set_int;
  static constexpr auto add = gate_property_add_int;
  static constexpr auto subscribe = gate_property_subscribe_int_with;
  static constexpr auto commit = gate_write_commit_int;
};

template <>
struct Functions<double> {
  static constexpr auto make = gate_property_new_double;
  static constexpr auto get = gate_property_get_double;
  static constexpr auto set = gate_property_set_double;
  static constexpr auto swap = gate_property_swap_double;
  static constexpr auto compare_and_set = gate_property_compare_and_set_double;
  static constexpr auto add = gate_property_add_double;
  static constexpr auto subscribe = gate_property_subscribe_double_with;
  static constexpr auto commit = gate_write_commit_double;
};

template <>
struct Functions<gate_view> {
  static constexpr auto make = gate_property_new_object;
  static constexpr auto get = gate_property_get_object;
  static constexpr auto set = gate_property_set_object;
  static constexpr auto swap = gate_property_swap_object;
  static constexpr auto subscribe = gate_property_subscribe_object_with;
  static constexpr auto commit = gate_write_commit_object;
};

template <class T>
constexpr bool is_number() {
  if constexpr (std::is_arithmetic_v<T> || std::is_enum_v<T>) return sizeof(T) <= sizeof(int64_t);
  return false;
}

/// An object lives in a handle, and is read through a lease.
template <class T, bool = is_number<T>()>
struct Storage : Functions<gate_view> {
  using Raw = gate_view;
  using Notice = void *;
  using Value = Lease<const T>;

  explicit Storage(T value) : handle(std::move(value)) {}
  gate_handle_t native() const noexcept { return handle.native(); }
  Value read() const { return handle.lease(); }

  static const T &of(const Value &value) { return *value; }
  static const T &of(Notice value) noexcept { return *static_cast<const T *>(value); }

  Handle<const T> handle;
};

template <class T>
using RawNumber = std::conditional_t<std::is_floating_point_v<T>, double, int64_t>;

/// A number is stored in the property itself, and is read by value.
template <class T>
struct Storage<T, true> : Functions<RawNumber<T>> {
  using Raw = RawNumber<T>;
  using Notice = Raw;
  using Value = T;

  explicit Storage(T value) noexcept : number(value) {}
  Raw native() const noexcept { return static_cast<Raw>(number); }
  Value read() const noexcept { return number; }

  template <class Number>
  static T of(Number value) noexcept {
    return static_cast<T>(value);
  }

  T number;
};

}  // namespace libgate::detail

#endif
