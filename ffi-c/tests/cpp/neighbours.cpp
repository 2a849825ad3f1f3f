// The headers beside a user's own names.
#include "harness.hpp"

namespace user {

/// Argument-dependent lookup finds these, and they match better than libgate's own.
struct Node {
  int number = 0;
  void operator&() const = delete;
  bool operator==(const Node &other) const { return number == other.number; }
  void operator()(Result<Permit>) const {}
};
void erase(Node *);
void own(Node *);
template <class Convert>
void deliver(Node, Convert);

struct Hash {
  size_t operator()(const Node &node) const { return static_cast<size_t>(node.number); }
};

}  // namespace user

static_assert(!std::is_constructible_v<Property<bool>, const char *>);

TEST(a_users_functions_are_not_taken_for_libgates) {
  const OnceMap<user::Node, user::Node, user::Hash> map([](const user::Node &key) { return key; });
  CHECK(map.get({7})->number == 7);
  const Gate gate;
  gate.group("a").acquire_async(user::Node{});
  CHECK(gate.snapshot().inside == 0);
}
