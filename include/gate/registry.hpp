// Registry. Include <gate.hpp> rather than this.

#ifndef GATE_REGISTRY_HPP
#define GATE_REGISTRY_HPP

#include "handle.hpp"

namespace libgate {

/// A set of handles, in order of joining, that keeps none of them alive.
template <class T>
class Registry {
 public:
  /// The end of a walk.
  struct Sentinel {};

  /// A walk over those who were members when it began, and still are. Each is leased in its turn.
  class Iterator {
   public:
    T &operator*() const { return *member_; }
    T *operator->() const { return member_.operator->(); }
    Iterator &operator++() {
      member_ = {};
      member_ = Lease<T>(detail::fetch<gate_view>(gate_cursor_next, cursor_.get()));
      return *this;
    }
    bool operator==(Sentinel) const noexcept { return !member_; }
    bool operator!=(Sentinel) const noexcept { return static_cast<bool>(member_); }

   private:
    friend class Registry;
    explicit Iterator(gate_cursor_t cursor) : cursor_(cursor) { ++*this; }

    detail::Owner<gate_cursor_t, gate_cursor_free> cursor_;
    Lease<T> member_;
  };

  Registry() : registry_(detail::fetch<gate_registry_t>(gate_registry_new)) {}

  /// Adds a member, which leaves by itself when it is closed, and returns its membership id. Adding
  /// it again gives the same id. Throws ClosedError if it is closed already.
  uint64_t add(const Handle<T> &member) const {
    return detail::fetch<uint64_t>(gate_registry_add, registry_.get(), member.native(), nullptr,
                                   nullptr, nullptr);
  }

  /// Also calls `on_finalize(uint64_t membership)`, as the last of the member's finalizers. If it
  /// was a member already, the callback is dropped.
  template <class Callback>
  uint64_t add(const Handle<T> &member, Callback on_finalize) const {
    const auto run = [](void *context, uint64_t membership) noexcept -> int32_t {
      detail::call_stored<Callback>(context, membership);
      return 0;
    };
    return detail::fetch<uint64_t>(gate_registry_add, registry_.get(), member.native(), +run,
                                   new Callback(std::move(on_finalize)),
                                   &detail::destroy<Callback>);
  }

  /// Removes a member and cancels its callback. Says whether it was one.
  bool remove(const Handle<T> &member) const {
    return detail::fetch<gate_bool>(gate_registry_remove, registry_.get(), member.native()) != 0;
  }

  bool contains(const Handle<T> &member) const {
    return detail::fetch<gate_bool>(gate_registry_contains, registry_.get(), member.native()) != 0;
  }

  size_t size() const { return detail::fetch<size_t>(gate_registry_len, registry_.get()); }

  /// Calls `visit(T &)` for each member. Members may join and leave meanwhile. A visit that throws
  /// does not stop the rest: AggregateError is thrown at the end.
  template <class Visit>
  void broadcast(Visit &&visit) const {
    auto visit_one = [&](void *member) {
      detail::call_to_completion(visit, *static_cast<T *>(member));
    };
    const auto run = [](void *context, void *member) noexcept -> int32_t {
      detail::call_stored<decltype(visit_one)>(context, member);
      return 0;
    };
    detail::collect(
        [&] { detail::check(gate_registry_broadcast(registry_.get(), +run, &visit_one)); });
  }

  Iterator begin() const {
    return Iterator(detail::fetch<gate_cursor_t>(gate_registry_iterate, registry_.get()));
  }
  Sentinel end() const noexcept { return {}; }

 private:
  detail::Owner<gate_registry_t, gate_registry_free> registry_;
};

}  // namespace libgate

#endif
