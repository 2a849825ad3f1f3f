// Property. Include <gate.hpp> rather than this.

#ifndef GATE_PROPERTY_HPP
#define GATE_PROPERTY_HPP

#include <cmath>
#include <limits>

#include "request.hpp"
#include "storage.hpp"
#include "wait.hpp"

namespace libgate {

/// A subscriber's place in a property, until this is destroyed.
class [[nodiscard]] Subscription {
 public:
  Subscription() = default;

  /// Ends it now. That is safe anywhere and never waits, so a call under way may still finish.
  void cancel() noexcept { subscription_.reset(); }

 private:
  template <class T>
  friend class Property;
  explicit Subscription(gate_subscription_t subscription) noexcept : subscription_(subscription) {}

  detail::Owner<gate_subscription_t, gate_subscription_cancel> subscription_;
};

/// The settings of one subscription.
struct SubscribeOptions {
  /// Skips to the newest value when the subscriber falls behind, so that it holds no writer up.
  bool latest = false;
};

/// A value that threads read without waiting, write atomically, and can wait on or subscribe to.
///
/// A write waits for another under way, and for subscribers that are 1,024 writes behind. It throws
/// FrozenError after freeze(), and DeadlockError inside this property's own update. If it throws
/// AggregateError, the value was stored and subscribers threw.
template <class T>
class Property {
  using Storage = detail::Storage<T>;
  using Raw = typename Storage::Raw;

 public:
  /// What a read gives: a T for numbers, bools and enums, and otherwise a Lease<const T>.
  using Value = typename Storage::Value;

  Property() : Property(T()) {}

  /// `name` is used in messages.
  explicit Property(T value, const std::string &name = {})
      : property_(detail::fetch<gate_property_t>(Storage::make, detail::name_or_null(name),
                                                 Storage(std::move(value)).native())) {}

  /// Refuses `Property<bool>("name")`, which would take the name for a value of true.
  template <class Flag = T, std::enable_if_t<std::is_same_v<Flag, bool>, int> = 0>
  explicit Property(const char *) = delete;

  /// The value, which stays valid however it is replaced. It never waits.
  [[nodiscard]] Value get() const { return read(property_.get()); }

  void set(T value, const Wait &wait = {}) const {
    const Storage stored(std::move(value));
    write([&] { detail::check(Storage::set(property_.get(), stored.native(), wait.native())); });
  }

  /// Replaces the value, and gives the old one.
  Value swap(T value, const Wait &wait = {}) const {
    const Storage stored(std::move(value));
    Value old{};
    write(
        [&] { old = fetch_value(Storage::swap, property_.get(), stored.native(), wait.native()); });
    return old;
  }

  /// Replaces the value if it `== expected`, and says whether it did. The very object or bits that
  /// are stored always match, so a NaN does too.
  bool compare_and_set(const T &expected, T value, const Wait &wait = {}) const {
    const Storage stored(std::move(value));
    gate_bool done = 0;
    write([&] {
      if constexpr (detail::is_number<T>()) {
        detail::check(Storage::compare_and_set(property_.get(), Storage(expected).native(),
                                               stored.native(), wait.native(), &done));
      } else {
        Expectation given{expected, {}};
        given.comparison.finish(gate_property_compare_and_set_object_by(
            property_.get(), &given, Expectation::equals, stored.native(), wait.native(), &done));
      }
    });
    return done != 0;
  }

  /// Adds to an integer or a double, and gives the sum. An overflow of T throws LimitExceededError
  /// and changes nothing.
  T add(T amount, const Wait &wait = {}) const {
    static_assert(detail::is_number<T>() && ((std::is_integral_v<T> && !std::is_same_v<T, bool>) ||
                                             std::is_same_v<T, double>),
                  "add takes integers and doubles; use update for other types");
    if constexpr (std::is_signed_v<T> && sizeof(T) == sizeof(Raw)) {
      T sum{};
      write([&] { sum = fetch_value(Storage::add, property_.get(), amount, wait.native()); });
      return sum;
    } else {
      return update([amount](T current) { return checked_sum(current, amount); }, wait);
    }
  }

  /// Stores and gives what `change(const T &)` returns. That runs once, with other writers held
  /// off. If it throws, nothing changes.
  template <class Change>
  Value update(Change &&change, const Wait &wait = {}) const {
    check_reentry();
    return apply(property_.get(),
                 detail::fetch<gate_write_t>(gate_property_write, property_.get(), wait.native()),
                 change);
  }

  /// Like update, and calls `callback(Result<Value>)`. If the property is destroyed first, that
  /// gets InvalidHandleError.
  template <class Change, class Callback>
  Request update_async(Change change, Callback callback) const {
    check_reentry();
    auto run = [property = property_.get(), make = std::move(change)](gate_write_t right) mutable {
      const detail::Inside<gate_write_t> inside(right);
      return apply(property, right, make);
    };
    return detail::start_request<gate_write_t>(detail::deliver(std::move(callback), std::move(run)),
                                               gate_property_write_async, property_.get());
  }

  /// How many writes there have been. To miss none, read this before the value.
  uint64_t version() const {
    return detail::fetch<uint64_t>(gate_property_version, property_.get());
  }

  /// Waits until the version is not `seen`, and gives the one it then has. Throws FrozenError if
  /// the property is or becomes frozen at `seen`.
  uint64_t wait_changed(uint64_t seen, const Wait &wait = {}) const {
    if (seen == version()) check_reentry();
    return detail::fetch<uint64_t>(gate_property_wait_changed, property_.get(), seen,
                                   wait.native());
  }

  /// Like wait_changed, and calls `callback(Result<uint64_t>)`. Destroying the property does not
  /// end the request: freeze it first, or cancel.
  template <class Callback>
  Request wait_changed_async(uint64_t seen, Callback callback) const {
    auto settle = detail::deliver(std::move(callback), [](uint64_t changed) { return changed; });
    return detail::start_request<uint64_t>(std::move(settle), gate_property_wait_changed_async,
                                           property_.get(), seen);
  }

  /// Calls `subscriber(const T &)` for each later write: in order, one call at a time, on a writing
  /// thread. A subscriber may itself write.
  template <class Subscriber>
  Subscription subscribe(Subscriber subscriber) const {
    return subscribe(std::move(subscriber), SubscribeOptions{});
  }
  template <class Subscriber>
  Subscription subscribe(Subscriber subscriber, const SubscribeOptions &options) const {
    gate_subscribe_options native = GATE_SUBSCRIBE_OPTIONS_INIT;
    native.latest = options.latest;
    const auto tell = [](void *context, typename Storage::Notice value) noexcept {
      detail::call_stored<Subscriber>(context, Storage::of(value));
    };
    return Subscription(detail::fetch<gate_subscription_t>(
        Storage::subscribe, property_.get(), &native, +tell, new Subscriber(std::move(subscriber)),
        &detail::destroy<Subscriber>));
  }

  /// Makes every later write throw FrozenError. It waits for a write under way.
  void freeze(const Wait &wait = {}) const {
    write([&] { detail::check(gate_property_freeze(property_.get(), wait.native())); });
  }

  bool frozen() const {
    return detail::fetch<gate_bool>(gate_property_is_frozen, property_.get()) != 0;
  }

  /// For a forked child: forgets a write that was under way at the fork, so that writes work again.
  void reset_after_fork() const { detail::check(gate_property_reset_after_fork(property_.get())); }

 private:
  struct Expectation {
    static int32_t equals(void *stored, void *given) noexcept {
      auto &self = *static_cast<Expectation *>(given);
      return self.comparison.run([&] { return self.matches(Storage::of(stored)); });
    }

    bool matches(const T &stored) const {
      if (std::addressof(stored) == std::addressof(value)) return true;
      // A long double is stored as an object, and its padding rules out comparing bits.
      if constexpr (std::is_floating_point_v<T>) {
        if (std::isnan(stored) && std::isnan(value)) return true;
      }
      return static_cast<bool>(stored == value);
    }

    const T &value;
    detail::Comparison comparison;
  };

  template <class... Arguments>
  static Value fetch_value(Arguments... call) {
    return static_cast<Value>(detail::fetch<Raw>(call...));
  }

  static Value read(gate_property_t property) { return fetch_value(Storage::get, property); }

  void check_reentry() const {
    detail::Inside<gate_write_t>::check_reentry(gate_property_check_reentry, property_.get());
  }

  template <class Call>
  void write(Call &&call) const {
    check_reentry();
    detail::collect(call);
  }

  template <class Change>
  static Value apply(gate_property_t property, gate_write_t granted, Change &change) {
    // Declared first, so that the old value's destructor runs after the write has ended.
    Value current{};
    detail::Owner<gate_write_t, gate_write_abort> right(granted);
    current = read(property);
    const Storage stored(change(Storage::of(current)));
    Value updated = stored.read();
    detail::collect([&] {
      detail::check(Storage::commit(right.get(), stored.native()));
      right.take();
    });
    return updated;
  }

  /// C stores every integer in 64 signed bits, so it cannot see a narrower or unsigned T overflow.
  static T checked_sum(T current, T amount) {
    using Limits = std::numeric_limits<T>;
    if (amount > 0 ? current > (Limits::max)() - amount : current < (Limits::min)() - amount) {
      throw LimitExceededError("adding " + std::to_string(amount) + " to a property that holds " +
                               std::to_string(current) + " overflows its type; use a wider one");
    }
    return static_cast<T>(current + amount);
  }

  detail::Owner<gate_property_t, gate_property_free> property_;
};

}  // namespace libgate

#endif
