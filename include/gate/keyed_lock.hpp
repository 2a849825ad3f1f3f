// KeyedLock. Include <gate.hpp> rather than this.

#ifndef GATE_KEYED_LOCK_HPP
#define GATE_KEYED_LOCK_HPP

#include "group.hpp"

namespace libgate {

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

  /// The arguments are those of Gate.
  template <class Rep, class Period>
  explicit KeyedLock(std::chrono::duration<Rep, Period> patience, const std::string &name = {})
      : lock_(detail::make_with_patience(gate_keyed_lock_new, patience, name)) {}
  explicit KeyedLock(const std::string &name) : KeyedLock(detail::default_patience, name) {}
  KeyedLock() : KeyedLock(detail::default_patience) {}

  /// Locks a key, with other readers or alone. The lock belongs to this thread, which gets
  /// DeadlockError if it locks that key again, even to read it twice.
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

  /// The number of keys held or awaited.
  size_t size() const { return detail::fetch<size_t>(gate_keyed_lock_len, lock_.get()); }

 private:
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

  detail::Owner<gate_keyed_lock_t, gate_keyed_lock_free> lock_;
};

}  // namespace libgate

#endif
