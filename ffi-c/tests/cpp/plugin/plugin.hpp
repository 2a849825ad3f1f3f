// A shared library that is built with hidden visibility.
#ifndef PLUGIN_HPP
#define PLUGIN_HPP

#include <gate.hpp>

namespace plugin {

[[gnu::visibility("default")]] void add_failing_finalizer(const libgate::Handle<int> &handle);
[[gnu::visibility("default")]] int try_to_get(const libgate::Once<int> &once);

}  // namespace plugin

#endif
