// Handle, WeakHandle and Lease. Include <gate.hpp> rather than this.

#ifndef GATE_HANDLE_HPP
#define GATE_HANDLE_HPP

#include <iterator>
#include <optional>

#include "detail.hpp"

namespace libgate {

template <class T>
class Handle;

namespace detail {

using Reference = Owner<gate_handle_t, gate_handle_free>;

/// Gives what `new T` made to a handle, which deletes it also if this throws.
template <class T>
Reference own(T *value) {
  return Reference(fetch<gate_handle_t>(gate_handle_new, detail::erase(value), &destroy<T>));
}

}  // namespace detail

/// Points to a value, and keeps it from being finalized until this is destroyed. It may be empty.
template <class T>
class Lease {
 public:
  Lease() = default;

  /// Takes over a view from gate.h, whose value must be a T.
  explicit Lease(gate_view view) noexcept
      : lease_(view.lease), value_(static_cast<T *>(view.value)) {}

  explicit operator bool() const noexcept { return static_cast<bool>(lease_); }

  /// The value, or null if the lease is empty.
  T *get() const noexcept { return lease_ ? value_ : nullptr; }

  /// The value. These throw InvalidHandleError if the lease is empty.
  T &operator*() const {
    if (!lease_) throw InvalidHandleError("the lease is empty; test it before you use its value");
    return *value_;
  }
  T *operator->() const { return std::addressof(**this); }

  /// A leased container can be walked directly: `for (auto &item : property.get())`. With a `*` in
  /// front, that lease would end before the loop began.
  template <class Range = T>
  auto begin() const -> decltype(std::begin(std::declval<Range &>())) {
    return std::begin(**this);
  }
  template <class Range = T>
  auto end() const -> decltype(std::end(std::declval<Range &>())) {
    return std::end(**this);
  }

  /// A strong reference to the handle that owns the value.
  Handle<T> handle() const {
    return Handle<T>(
        detail::Reference(detail::fetch<gate_handle_t>(gate_lease_handle, lease_.get())));
  }

  /// Ends the lease now. Throws AggregateError if that ran finalizers, and any threw.
  void release() {
    detail::collect([&] { lease_.reset(); });
  }

 private:
  detail::Owner<gate_lease_t, gate_lease_release> lease_;
  T *value_ = nullptr;
};

/// A reference that does not keep a handle open.
template <class T>
class WeakHandle {
 public:
  /// A strong reference, or nothing once the handle is closed.
  std::optional<Handle<T>> upgrade() const {
    detail::Reference strong(detail::fetch<gate_handle_t>(gate_weak_upgrade, weak_.get()));
    if (!strong) return std::nullopt;
    return Handle<T>(std::move(strong));
  }

 private:
  friend class Handle<T>;
  explicit WeakHandle(gate_weak_t weak) noexcept : weak_(weak) {}

  detail::Owner<gate_weak_t, gate_weak_free> weak_;
};

/// A strong reference to a value that is cleaned up exactly once, and never while in use.
///
/// It is closed by close(), or when its last copy is destroyed. Once it is closed and its last
/// lease has ended, its finalizers run, newest first, and the value is destroyed. A value or a
/// finalizer that holds a copy of its own handle needs an explicit close().
template <class T>
class Handle {
 public:
  explicit Handle(std::remove_cv_t<T> value) : Handle(std::in_place, std::move(value)) {}

  /// Builds the value in place, so it need not be movable.
  template <class... Arguments>
  explicit Handle(std::in_place_t, Arguments &&...arguments)
      : handle_(detail::own(new T(std::forward<Arguments>(arguments)...))) {}

  Handle(const Handle &other)
      : handle_(other.handle_ ? detail::fetch<gate_handle_t>(gate_handle_clone, other.native())
                              : gate_handle_t{}) {}
  Handle(Handle &&) noexcept = default;
  Handle &operator=(Handle other) noexcept {
    handle_ = std::move(other.handle_);
    return *this;
  }

  /// A number that all copies share, and that no other handle ever has.
  uint64_t id() const { return detail::fetch<uint64_t>(gate_handle_id, native()); }

  /// Gives the value, or throws ClosedError.
  [[nodiscard]] Lease<T> lease() const {
    return Lease<T>(detail::fetch<gate_view>(gate_handle_lease, native()));
  }

  /// Adds `finalizer(T &)`, which runs before those added earlier. Throws ClosedError if closed.
  template <class Finalizer>
  void on_finalize(Finalizer finalizer) const {
    const auto run = [](void *context, void *value) noexcept -> int32_t {
      detail::call_stored<Finalizer>(context, *static_cast<T *>(value));
      return 0;
    };
    detail::check(gate_handle_on_finalize(native(), run, new Finalizer(std::move(finalizer)),
                                          &detail::destroy<Finalizer>));
  }

  /// Refuses new leases, and finalizes unless one is out. It never waits, and does nothing the
  /// second time. Throws AggregateError if finalizers threw.
  void close() const {
    detail::collect([&] { detail::check(gate_handle_close(native())); });
  }

  bool closed() const { return detail::fetch<gate_bool>(gate_handle_is_closed, native()) != 0; }

  /// A strong reference in the form of a token, to pass as `void *` user data through `uintptr_t`.
  [[nodiscard]] uint64_t pin() const { return detail::fetch<uint64_t>(gate_handle_pin, native()); }

  /// Redeems a token, which must come from a Handle of this T. A second time throws
  /// InvalidHandleError.
  static Handle unpin(uint64_t token) {
    return Handle(detail::Reference(detail::fetch<gate_handle_t>(gate_handle_unpin, token)));
  }

  WeakHandle<T> weak() const {
    return WeakHandle<T>(detail::fetch<gate_weak_t>(gate_handle_weak, native()));
  }

  /// The reference, borrowed, for a function of gate.h. Its value is a `T *`.
  gate_handle_t native() const noexcept { return handle_.get(); }

 private:
  friend class Lease<T>;
  friend class WeakHandle<T>;
  explicit Handle(detail::Reference &&handle) noexcept : handle_(std::move(handle)) {}

  detail::Reference handle_;
};

template <class T>
Handle(T) -> Handle<T>;
template <class T>
Handle(Handle<T>) -> Handle<T>;

}  // namespace libgate

#endif
