// OnceMap. Include <gate.hpp> rather than this.

#ifndef GATE_ONCE_MAP_HPP
#define GATE_ONCE_MAP_HPP

#include "once.hpp"

namespace libgate {

/// A Once for each key. Keys never block each other, and a failed or reset one leaves nothing
/// behind. A key is any copyable type that Hash and Equal take. Its methods are those of Once, with
/// a key.
template <class Key, class T, class Hash = std::hash<Key>, class Equal = std::equal_to<Key>>
class OnceMap {
 public:
  OnceMap() : OnceMap(OnceOptions{}) {}
  explicit OnceMap(const OnceOptions &options)
      : map_(detail::make_once(gate_once_map_new, options)), shield_(options.shield) {}

  /// One with a `factory(const Key &)` of its own. It may run for several keys at once.
  template <class Factory, detail::IfCallable<Factory, const Key &> = 0>
  explicit OnceMap(Factory factory, const OnceOptions &options = {}) : OnceMap(options) {
    factory_ = detail::share(std::move(factory));
  }

  Lease<T> get(const Key &key, const Wait &wait = {}) const {
    return factory_ ? get(key, factory_, wait) : once(key).get(wait);
  }

  template <class Factory, detail::IfCallable<Factory, const Key &> = 0>
  Lease<T> get(const Key &key, Factory &&factory, const Wait &wait = {}) const {
    if (Lease<T> ready = peek(key)) return ready;
    return once(key).get([&] { return factory(key); }, wait);
  }

  template <class Callback>
  Request get_async(const Key &key, Callback callback) const {
    return factory_ ? get_async(key, factory_, std::move(callback))
                    : once(key).get_async(std::move(callback));
  }

  /// The factory is `factory(const Key &)`, or `factory(const Key &, Promise<T>)`.
  template <class Factory, class Callback>
  Request get_async(const Key &key, Factory factory, Callback callback) const {
    auto bound = [key, make = std::move(factory)](auto... promise) mutable
        -> std::invoke_result_t<Factory &, const Key &, decltype(promise)...> {
      return make(key, std::move(promise)...);
    };
    return once(key).get_async(std::move(bound), std::move(callback));
  }

  [[nodiscard]] Lease<T> peek(const Key &key) const {
    detail::Comparison comparison;
    Probe probe{std::addressof(key), &comparison};
    gate_view view{};
    comparison.finish(gate_once_map_peek_by(map_.get(), Hash{}(key), &probe, equals, &view));
    return Lease<T>(view);
  }

  bool is_set(const Key &key) const { return static_cast<bool>(peek(key)); }
  bool set(const Key &key, std::remove_cv_t<T> value) const {
    return once(key).set(std::move(value));
  }
  void reset(const Key &key) const { once(key).reset(); }
  void abandon(const Key &key) const { once(key).abandon(); }
  Override override(const Key &key, std::remove_cv_t<T> value) const {
    return once(key).override(std::move(value));
  }

  /// Resets every key.
  void clear() const {
    detail::collect([&] { detail::check(gate_once_map_clear(map_.get())); });
  }

  /// For a forked child: forgets the runs that were under way at the fork. Values stay.
  void reset_after_fork() const { detail::check(gate_once_map_reset_after_fork(map_.get())); }

  /// The number of keys that hold a result or are in use.
  size_t size() const { return detail::fetch<size_t>(gate_once_map_len, map_.get()); }

 private:
  /// What C is given as a key. `comparison` is valid only during the call that brought it.
  struct Probe {
    const Key *key;
    detail::Comparison *comparison;
  };

  /// A probe that owns its key, for the map to keep.
  struct Entry : Probe {
    Entry(const Key &original, detail::Comparison &during)
        : Probe{std::addressof(copy), &during}, copy(original) {}
    Key copy;
  };

  static int32_t equals(void *stored, void *given) noexcept {
    const Probe &probe = *static_cast<Probe *>(given);
    return probe.comparison->run(
        [&] { return Equal{}(*static_cast<Probe *>(stored)->key, *probe.key); });
  }

  static void destroy_entry(void *probe) noexcept {
    detail::destroy<Entry>(static_cast<Entry *>(static_cast<Probe *>(probe)));
  }

  Once<T> once(const Key &key) const {
    const uint64_t hash = Hash{}(key);
    detail::Comparison comparison;
    Probe *entry = new Entry(key, comparison);
    gate_once_t found{};
    comparison.finish(
        gate_once_map_once_by(map_.get(), hash, entry, equals, destroy_entry, &found));
    return Once<T>(found, shield_);
  }

  detail::Owner<gate_once_map_t, gate_once_map_free> map_;
  std::function<std::remove_cv_t<T>(const Key &)> factory_;
  bool shield_;
};

}  // namespace libgate

#endif
