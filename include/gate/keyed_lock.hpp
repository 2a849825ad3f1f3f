// KeyedLock. Include <gate.hpp> rather than this.

#ifndef GATE_KEYED_LOCK_HPP
#define GATE_KEYED_LOCK_HPP

#include <initializer_list>
#include <iterator>
#include <vector>

#include "group.hpp"

namespace libgate {
namespace detail {

/// A gate_key with its own copy of the text.
class OwnedKey {
 public:
  explicit OwnedKey(gate_key key) : key_(key) {
    if (key.text) text_.assign(key.text, key.length);
  }

  /// A null text stays null, for C to refuse.
  gate_key native() const noexcept {
    return key_.text ? gate_key_string_n(text_.data(), text_.size()) : key_;
  }

 private:
  gate_key key_;
  std::string text_;
};

}  // namespace detail

/// One key of a KeyedLock in the form of a std::shared_timed_mutex: lock() writes it, and
/// lock_shared() reads it. Threads may share one, or each make their own. Unlock on the thread that
/// locked and through the same object; any other unlock throws InvalidHandleError.
class KeyMutex {
 public:
  KeyMutex(const KeyMutex &) = delete;
  KeyMutex &operator=(const KeyMutex &) = delete;

  void lock() const { lock_within(GATE_WRITE, {}); }
  bool try_lock() const { return lock_within(GATE_WRITE, std::chrono::seconds(0)); }
  template <class Rep, class Period>
  bool try_lock_for(std::chrono::duration<Rep, Period> timeout) const {
    return lock_within(GATE_WRITE, detail::at_least_zero(timeout));
  }
  template <class Clock, class Duration>
  bool try_lock_until(std::chrono::time_point<Clock, Duration> deadline) const {
    return lock_within(GATE_WRITE, deadline);
  }
  void unlock() const { detail::held_locks.release(identity()); }

  void lock_shared() const { lock_within(GATE_READ, {}); }
  bool try_lock_shared() const { return lock_within(GATE_READ, std::chrono::seconds(0)); }
  template <class Rep, class Period>
  bool try_lock_shared_for(std::chrono::duration<Rep, Period> timeout) const {
    return lock_within(GATE_READ, detail::at_least_zero(timeout));
  }
  template <class Clock, class Duration>
  bool try_lock_shared_until(std::chrono::time_point<Clock, Duration> deadline) const {
    return lock_within(GATE_READ, deadline);
  }
  void unlock_shared() const { unlock(); }

 private:
  friend class KeyedLock;
  KeyMutex(gate_keyed_lock_t locks, gate_key key) : locks_(locks), key_(key) {}

  /// No group has this identity, since the top bits of a handle are never all zero.
  uint64_t identity() const noexcept { return reinterpret_cast<uintptr_t>(this); }

  bool lock_within(gate_access access, const Wait &wait) const {
    gate_permit_t permit{};
    const gate_status status =
        gate_keyed_lock_enter(locks_, key_.native(), access, wait.native(), &permit);
    return detail::keep_lock(identity(), status, permit);
  }

  gate_keyed_lock_t locks_;
  detail::OwnedKey key_;
};

/// The settings of a KeyedLock.
struct KeyedLockOptions {
  /// These two are as in GateOptions.
  std::string name{};
  detail::ExactTime patience = detail::default_patience;
  /// Lets a thread nest a read in its read of a key, and either in its write. A write in a read
  /// still throws DeadlockError.
  bool reentrant = false;
};

/// A reader/writer lock for each key, with a gate's fairness. An idle key takes no memory.
class KeyedLock {
 public:
  /// An integer, or UTF-8 text that is borrowed for the call. 1 is not "1".
  class Key {
   public:
    template <class Integer,
              std::enable_if_t<std::is_integral_v<Integer> && sizeof(Integer) <= sizeof(int64_t),
                               int> = 0>
    Key(Integer number) noexcept
        : key_(std::is_signed_v<Integer> ? gate_key_int(static_cast<int64_t>(number))
                                         : gate_key_uint(static_cast<uint64_t>(number))) {}
    Key(std::string_view text) noexcept
        : key_(gate_key_string_n(detail::text_of(text), text.size())) {}
    Key(const std::string &text) noexcept : Key(std::string_view(text)) {}
    Key(const char *text) noexcept : key_(gate_key_string(text)) {}

   private:
    friend class KeyedLock;
    gate_key key_;
  };

  /// Any number of keys: a list in braces, or a container or other range. It copies them.
  class Keys {
    template <class Range>
    using Element = decltype(*std::begin(std::declval<Range &>()));

   public:
    Keys(std::initializer_list<Key> keys) { add(keys); }

    /// Text is refused, since it would be taken for the numbers of its characters.
    template <class Range, std::enable_if_t<std::is_convertible_v<Element<Range>, Key> &&
                                                !std::is_convertible_v<Range, Key>,
                                            int> = 0>
    Keys(Range &&keys) {
      add(keys);
    }

   private:
    friend class KeyedLock;

    template <class Range>
    void add(Range &keys) {
      for (auto &&key : keys) keys_.emplace_back(Key(key).key_);
    }

    std::vector<gate_key> native() const {
      std::vector<gate_key> keys;
      keys.reserve(keys_.size());
      for (const auto &key : keys_) keys.push_back(key.native());
      return keys;
    }

    std::vector<detail::OwnedKey> keys_;
  };

  /// The arguments are those of Gate.
  template <class Rep, class Period>
  explicit KeyedLock(std::chrono::duration<Rep, Period> patience, const std::string &name = {})
      : lock_(make(detail::native_options(patience, name), false)) {}
  explicit KeyedLock(const std::string &name) : KeyedLock(detail::default_patience, name) {}
  KeyedLock() : KeyedLock(detail::default_patience) {}
  template <detail::LowerPriority = 0>
  explicit KeyedLock(const KeyedLockOptions &options)
      : lock_(make(detail::native_options(options.patience, options.name), options.reentrant)) {}

  /// Locks a key, with other readers or alone. The lock belongs to this thread, which gets
  /// DeadlockError if it locks that key again, even to read it twice, unless the KeyedLock is
  /// reentrant.
  Permit read(Key key, const Wait &wait = {}) const {
    return lock(gate_keyed_lock_enter, key, GATE_READ, wait);
  }
  Permit write(Key key, const Wait &wait = {}) const {
    return lock(gate_keyed_lock_enter, key, GATE_WRITE, wait);
  }

  /// Like read and write, but give an empty permit rather than wait.
  Permit try_read(Key key) const { return try_lock(key, GATE_READ); }
  Permit try_write(Key key) const { return try_lock(key, GATE_WRITE); }

  /// Like read and write, for a lock that has no owner.
  Permit acquire_read(Key key, const Wait &wait = {}) const {
    return lock(gate_keyed_lock_acquire, key, GATE_READ, wait);
  }
  Permit acquire_write(Key key, const Wait &wait = {}) const {
    return lock(gate_keyed_lock_acquire, key, GATE_WRITE, wait);
  }

  /// Like acquire_read and acquire_write, and call `callback(Result<Permit>)`.
  template <class Callback>
  Request acquire_read_async(Key key, Callback callback) const {
    return request(key, GATE_READ, std::move(callback));
  }
  template <class Callback>
  Request acquire_write_async(Key key, Callback callback) const {
    return request(key, GATE_WRITE, std::move(callback));
  }

  /// The same for `Permit permit = co_await locks.co_acquire_read(key)`. See
  /// WeightedGroup::co_acquire.
  template <class StopToken = detail::NeverStops>
  auto co_acquire_read(Key key, StopToken stop = {}) const {
    return awaitable(key, GATE_READ, std::move(stop));
  }
  template <class StopToken = detail::NeverStops>
  auto co_acquire_write(Key key, StopToken stop = {}) const {
    return awaitable(key, GATE_WRITE, std::move(stop));
  }

  /// Like read and write, for all of `keys` or none: `accounts.write_all({"bob", "alice"})`. Such
  /// calls never deadlock each other, in whatever order they list their keys. A repeated key counts
  /// once. One `wait` covers the whole call, which may hold some keys while it waits for others.
  Permit read_all(const Keys &keys, const Wait &wait = {}) const {
    return lock_all(gate_keyed_lock_enter_all, keys, GATE_READ, wait);
  }
  Permit write_all(const Keys &keys, const Wait &wait = {}) const {
    return lock_all(gate_keyed_lock_enter_all, keys, GATE_WRITE, wait);
  }

  /// The try, detached, async and awaited forms of those two.
  Permit try_read_all(const Keys &keys) const { return try_lock_all(keys, GATE_READ); }
  Permit try_write_all(const Keys &keys) const { return try_lock_all(keys, GATE_WRITE); }
  Permit acquire_read_all(const Keys &keys, const Wait &wait = {}) const {
    return lock_all(gate_keyed_lock_acquire_all, keys, GATE_READ, wait);
  }
  Permit acquire_write_all(const Keys &keys, const Wait &wait = {}) const {
    return lock_all(gate_keyed_lock_acquire_all, keys, GATE_WRITE, wait);
  }
  template <class Callback>
  Request acquire_read_all_async(const Keys &keys, Callback callback) const {
    return request_all(lock_.get(), keys, GATE_READ, std::move(callback));
  }
  template <class Callback>
  Request acquire_write_all_async(const Keys &keys, Callback callback) const {
    return request_all(lock_.get(), keys, GATE_WRITE, std::move(callback));
  }
  template <class StopToken = detail::NeverStops>
  auto co_acquire_read_all(Keys keys, StopToken stop = {}) const {
    return awaitable_all(std::move(keys), GATE_READ, std::move(stop));
  }
  template <class StopToken = detail::NeverStops>
  auto co_acquire_write_all(Keys keys, StopToken stop = {}) const {
    return awaitable_all(std::move(keys), GATE_WRITE, std::move(stop));
  }

  /// The key as a mutex for the standard lock types. It copies the key, and can be locked for as
  /// long as this KeyedLock lives.
  [[nodiscard]] KeyMutex mutex(Key key) const { return {lock_.get(), key.key_}; }

  /// For a forked child: forgets every lock that it inherited, this thread's too, so that those
  /// keys work again. Releasing a forgotten permit is harmless.
  void reset_after_fork() const { detail::check(gate_keyed_lock_reset_after_fork(lock_.get())); }

  /// The number of keys held or awaited.
  size_t size() const { return detail::fetch<size_t>(gate_keyed_lock_len, lock_.get()); }

 private:
  static gate_keyed_lock_t make(gate_options options, bool reentrant) {
    options.reentrant = reentrant;
    return detail::fetch<gate_keyed_lock_t>(gate_keyed_lock_new, &options);
  }

  Permit lock(decltype(&gate_keyed_lock_enter) take, Key key, gate_access access,
              const Wait &wait) const {
    return Permit(detail::fetch<gate_permit_t>(take, lock_.get(), key.key_, access, wait.native()));
  }

  Permit try_lock(Key key, gate_access access) const {
    return detail::try_permit(gate_keyed_lock_enter, lock_.get(), key.key_, access,
                              Wait(std::chrono::seconds(0)).native());
  }

  template <class Callback>
  Request request(Key key, gate_access access, Callback callback) const {
    return detail::request_permit(std::move(callback), gate_keyed_lock_acquire_async, lock_.get(),
                                  key.key_, access);
  }

  template <class StopToken>
  auto awaitable(Key key, gate_access access, StopToken stop) const {
    auto start = [locks = lock_.get(), owned = detail::OwnedKey(key.key_),
                  access](detail::Resumer<Permit> resume) {
      return detail::request_permit(std::move(resume), gate_keyed_lock_acquire_async, locks,
                                    owned.native(), access);
    };
    auto uncontended = [locks = lock_.get(), owned = detail::OwnedKey(key.key_), access] {
      return detail::permit_if_any(gate_keyed_lock_acquire_uncontended, locks, owned.native(),
                                   access);
    };
    return detail::Awaitable<Permit, decltype(start), StopToken, decltype(uncontended)>(
        std::move(start), std::move(stop), std::move(uncontended));
  }

  Permit lock_all(decltype(&gate_keyed_lock_enter_all) take, const Keys &keys, gate_access access,
                  const Wait &wait) const {
    const auto native = keys.native();
    return Permit(detail::fetch<gate_permit_t>(take, lock_.get(), native.data(), native.size(),
                                               access, wait.native()));
  }

  Permit try_lock_all(const Keys &keys, gate_access access) const {
    const auto native = keys.native();
    return detail::try_permit(gate_keyed_lock_enter_all, lock_.get(), native.data(), native.size(),
                              access, Wait(std::chrono::seconds(0)).native());
  }

  template <class Callback>
  static Request request_all(gate_keyed_lock_t locks, const Keys &keys, gate_access access,
                             Callback callback) {
    const auto native = keys.native();
    return detail::request_permit(std::move(callback), gate_keyed_lock_acquire_all_async, locks,
                                  native.data(), native.size(), access);
  }

  template <class StopToken>
  auto awaitable_all(Keys keys, gate_access access, StopToken stop) const {
    auto start = [locks = lock_.get(), owned = std::move(keys),
                  access](detail::Resumer<Permit> resume) {
      return request_all(locks, owned, access, std::move(resume));
    };
    return libgate::make_awaitable<Permit>(std::move(start), std::move(stop));
  }

  detail::Owner<gate_keyed_lock_t, gate_keyed_lock_free> lock_;
};

}  // namespace libgate

#endif
