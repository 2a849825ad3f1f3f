// A player that nobody refers to stays alive until the sound system calls back.
#include "check.h"

typedef struct {
  bool finished, destroyed;
} Player;

static void destroy_player(void *player) { ((Player *)player)->destroyed = true; }

// Returns the user data that a sound system would keep for its callback.
static void *play(Player *player) {
  gate_handle_t handle;
  uint64_t token;
  check(gate_handle_new(player, destroy_player, &handle));
  check(gate_handle_pin(handle, &token));
  check(gate_handle_free(handle));
  return (void *)(uintptr_t)token;
}

static gate_status on_finished(void *user_data) {
  gate_handle_t handle;
  gate_status status = gate_handle_unpin((uintptr_t)user_data, &handle);
  if (status != GATE_OK) return status;

  gate_view view;
  check(gate_handle_lease(handle, &view));
  ((Player *)view.value)->finished = true;
  check(gate_lease_release(view.lease));
  return gate_handle_free(handle);
}

int main(void) {
  Player player = {false, false};
  void *user_data = play(&player);
  require(!player.destroyed, "the player died while it played");

  check(on_finished(user_data));
  require(player.finished && player.destroyed, "the player outlived its callback");
  require(on_finished(user_data) == GATE_INVALID_HANDLE, "a second callback got through");
  puts("the player lived until its callback, and a second callback was refused");
}
