// libgate for C++17: six tools for objects that threads share, within one process.
// This is the one header to include. Link with -lgate.
//
// Objects    Each is a small owner of one C handle. It can be moved, and only a Handle can be
//            copied. A moved-from tool throws InvalidHandleError. Any number of threads may call a
//            tool's const methods at once. Guards and requests may outlive their tool.
//
// Waits      Whatever can block takes a Wait: a duration or a deadline, a CancelToken or a
//            std::stop_token, or one of each.
//
// Values     Reading a stored object gives a Lease, which keeps it valid whatever is reset,
//            replaced or closed meanwhile. Keep the lease for as long as you use the object.
//
// Callbacks  Any callable will do, also a move-only one. It may throw, and may call into libgate.
//            The exception of a factory, an update or a switch hook reaches its caller as it is.
//            Those of visits, finalizers and subscribers stop nothing, and reach the caller in one
//            AggregateError. Where there is no caller, see set_unhandled_exception_handler.
//            Where its result has no use, a future is waited for and a coroutine does not compile.
//
// Async      A method that ends in _async takes a callback, and calls it exactly once with a Result
//            unless the method itself throws. The callback runs on whichever thread settles the
//            request, possibly before the method returns. For co_await, see make_awaitable and the
//            methods that start with co_.

#ifndef GATE_HPP
#define GATE_HPP

#include "gate/awaitable.hpp"
#include "gate/errors.hpp"
#include "gate/group.hpp"
#include "gate/handle.hpp"
#include "gate/keyed_lock.hpp"
#include "gate/once.hpp"
#include "gate/once_map.hpp"
#include "gate/property.hpp"
#include "gate/registry.hpp"
#include "gate/request.hpp"
#include "gate/wait.hpp"

namespace libgate {

/// The version of the library that is loaded, such as "1.2.3".
inline const char *version() noexcept { return gate_version(); }

}  // namespace libgate

#endif
