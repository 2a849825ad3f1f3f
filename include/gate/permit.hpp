// Permit. Include <gate.hpp> rather than this.

#ifndef GATE_PERMIT_HPP
#define GATE_PERMIT_HPP

#include <optional>

#include "held_locks.hpp"
#include "request.hpp"

namespace libgate {

/// Seats in a gate, or locks on keys, until this is destroyed. Any thread may end it.
class [[nodiscard]] Permit {
 public:
  Permit() = default;

  /// Takes over a permit from gate.h.
  explicit Permit(gate_permit_t permit) noexcept : permit_(permit) {}

  /// Whether it is still held.
  explicit operator bool() const noexcept { return static_cast<bool>(permit_); }

  /// Gives it back now. A second time does nothing.
  void release() noexcept { permit_.reset(); }

 private:
  detail::Owner<gate_permit_t, gate_permit_release> permit_;
};

namespace detail {

/// Calls a C function that gives a permit. The permit is empty if the call would have had to wait.
template <class Function, class... Arguments>
Permit try_permit(Function function, Arguments... arguments) {
  gate_permit_t permit{};
  const gate_status status = function(arguments..., &permit);
  if (status != GATE_TIMEOUT) check(status);
  return Permit(permit);
}

/// Calls a C function that ends in _uncontended.
template <class Function, class... Arguments>
std::optional<Permit> permit_if_any(Function function, Arguments... arguments) {
  Permit permit(detail::fetch<gate_permit_t>(function, arguments...));
  if (!permit) return std::nullopt;
  return permit;
}

template <class Callback, class Start, class... Arguments>
Request request_permit(Callback callback, Start start, Arguments... arguments) {
  const auto adopt = [](gate_permit_t permit) { return Permit(permit); };
  return detail::start_request<gate_permit_t>(detail::deliver(std::move(callback), adopt), start,
                                              arguments...);
}

/// Keeps the permit of a C call for unlock(). False if that call ran out of time.
inline bool keep_lock(uint64_t lockable, gate_status status, gate_permit_t permit) {
  if (status == GATE_TIMEOUT) return false;
  check(status);
  held_locks.add(lockable, permit);
  return true;
}

}  // namespace detail
}  // namespace libgate

#endif
