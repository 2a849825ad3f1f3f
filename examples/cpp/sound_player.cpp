// A player that nobody refers to stays alive until the sound system calls back.
#include <gate.hpp>

#include "check.hpp"

struct Player {
  bool finished = false;
};

// What a C library would keep for its callback.
void *user_data;

void play(bool &closed) {
  const libgate::Handle player(Player{});
  player.on_finalize([&](Player &done) {
    require(done.finished, "the player died while it played");
    closed = true;
  });
  user_data = reinterpret_cast<void *>(static_cast<uintptr_t>(player.pin()));
}

void on_finished(void *token) {
  const auto player = libgate::Handle<Player>::unpin(reinterpret_cast<uintptr_t>(token));
  player.lease()->finished = true;
}

int main() {
  bool closed = false;
  play(closed);
  std::thread(on_finished, user_data).join();
  require(closed, "the player outlived its callback");
  std::puts("the player lived until its callback");
}
