// Private: the permits behind lock() and unlock(). Include <gate.hpp> rather than this.

#ifndef GATE_HELD_LOCKS_HPP
#define GATE_HELD_LOCKS_HPP

#include <cstddef>
#include <cstdint>
#include <vector>

#include "detail.hpp"

namespace libgate::detail {

/// The standard's unlock() takes no argument, and a group has many holders. So each thread keeps
/// the permits of its own lock() calls, newest last.
///
/// It has no destructor, so that locks still work in the destructors of statics and thread-locals.
class HeldLocks {
 public:
  /// Takes over `permit`, and releases it if this throws. `lockable` identifies what was locked.
  void add(uint64_t lockable, gate_permit_t permit) {
    if (count_ < inline_capacity) {
      first_[count_] = {lockable, permit};
    } else {
      Owner<gate_permit_t, gate_permit_release> guard(permit);
      if (!rest_) rest_ = new std::vector<Entry>;
      rest_->push_back({lockable, permit});
      guard.take();
    }
    count_++;
  }

  /// Releases this thread's newest permit for `lockable`.
  void release(uint64_t lockable) {
    size_t end = count_;
    while (end > 0 && at(end - 1).lockable != lockable) end--;
    if (end == 0) refuse_unlock();
    const gate_permit_t permit = at(end - 1).permit;
    for (; end < count_; end++) at(end - 1) = at(end);
    if (--count_ >= inline_capacity) {
      rest_->pop_back();
      if (rest_->empty()) delete std::exchange(rest_, nullptr);
    }
    // Last, since it may run callbacks that lock and unlock.
    gate_permit_release(permit);
  }

 private:
  struct Entry {
    uint64_t lockable;
    gate_permit_t permit;
  };

  static constexpr size_t inline_capacity = 8;

  Entry &at(size_t index) noexcept {
    return index < inline_capacity ? first_[index] : (*rest_)[index - inline_capacity];
  }

  [[noreturn]] static void refuse_unlock() {
    throw InvalidHandleError(
        "this thread has no such lock to unlock; unlock on the thread that locked, through the "
        "same object, or use a Permit, which any thread may release");
  }

  Entry first_[inline_capacity]{};
  std::vector<Entry> *rest_ = nullptr;
  size_t count_ = 0;
};

GATE_DETAIL_SHARED inline thread_local HeldLocks held_locks;

}  // namespace libgate::detail

#endif
