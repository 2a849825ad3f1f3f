// Arguments for a call, the judging of its status, and async requests.

#include <algorithm>
#include <string>

#include "harness.hpp"

std::array<std::atomic<uint64_t>, GATE_FULL + 1> status_counts;
std::atomic<int> endless_waits;

namespace {

constexpr uint8_t UNWRITTEN = 0xA5;
constexpr int32_t REFUSAL = 7;
const std::string too_long(GATE_MAX_NAME_BYTES + 1, 'x');

thread_local Call *under_way;

struct Token : Model {
  Latch cancelled;
};

void check_status(gate_status status, unsigned allowed, const char *text) {
  if (status < 0 || size_t(status) >= status_counts.size() || !(allowed >> status & 1)) {
    std::string what =
        std::string(text) + " gave status " + std::to_string(status) + ", not one of";
    for (size_t right = 0; right < status_counts.size(); right++) {
      if (allowed >> right & 1) what += " " + std::to_string(right);
    }
    violation(what.c_str(), __FILE__, __LINE__);
  }
  CHECK(status == GATE_OK || *gate_last_error() != '\0');
  status_counts[status].fetch_add(1, std::memory_order_relaxed);
}

gate_bool interrupt(void *) {
  interfere();
  return one_in(2);
}

void new_token() {
  if (enough(TOKEN, 2)) return give_up(pick(TOKEN));
  Call call;
  gate_cancel_token_t token;
  if (CALL(call, gate_cancel_token_new(call.out(token)))) keep(TOKEN, token.id, make<Token>());
}

void cancel_token() {
  Call call;
  Thing &token = call.use(TOKEN);
  token.as<Token>().cancelled.begun = true;
  CALL(call, gate_cancel_token_cancel({token.id}));
}

void copy_last_error() {
  std::vector<char> buffer(roll(200));
  size_t length = gate_last_error_copy(buffer.data(), buffer.size());
  CHECK(length == strlen(gate_last_error()));
  CHECK(buffer.empty() || strncmp(buffer.data(), gate_last_error(), strlen(buffer.data())) == 0);
}

}  // namespace

const Operations wait_operations = {
    {2, new_token},
    {1, cancel_token},
    {5, [] { give_up(pick(REQUEST)); }},
    {1, copy_last_error},
};

Thing &Call::use(Thing &thing) {
  if (thing.gone) must_fail(GATE_INVALID_HANDLE);
  used_.push_back(&thing);
  return thing;
}

Thing &Call::end(Thing &thing) {
  ended_ = &use(thing);
  thing.enders++;
  if (thing.leave) std::call_once(thing.left, thing.leave);
  return thing;
}

void Call::must_fail(gate_status status) {
  may(status);
  must_fail_ = true;
}

void Call::barred_by(const Latch &latch, gate_status status) {
  if (latch.done) must_fail(status);
  may_after(latch, status);
}

void Call::may_deadlock() {
  waits_ = true;
  if (actor.holds_something()) may(GATE_DEADLOCK);
}

bool Actor::holds_something() {
  auto is_gone = [](Thing *scope) { return scope->gone && !scope->nested_on; };
  scopes.erase(std::remove_if(scopes.begin(), scopes.end(), is_gone), scopes.end());
  return depth > 0 || has_declared_seats || !scopes.empty();
}

uint64_t Call::timeout(bool may_be_endless) {
  if (may_be_endless && actor.may_block && one_in(3)) {
    endless_ = true;
    endless_waits++;
    return one_of({GATE_FOREVER, GATE_FOREVER - 1});
  }
  may(GATE_TIMEOUT);
  return actor.seeded ? one_of<uint64_t>({0, 0, 1, 20'000, 200'000}) : roll(2);
}

const gate_wait_options *Call::wait(bool may_be_endless) {
  bool cancellable = one_in(8);
  // A cycle through a wait that has a token is never reported, since that wait can still end.
  wait_.timeout_ns = timeout(may_be_endless && !(cancellable && actor.depth > 0));
  if (wait_.timeout_ns == GATE_FOREVER && one_in(2)) return nullptr;
  if (cancellable) {
    // A null token is no token.
    if (Thing &token = pick(TOKEN); token.id != 0) {
      wait_.cancel = {use(token).id};
      may_after(token.as<Token>().cancelled, GATE_CANCELLED);
    }
  }
  if (one_in(8)) {
    wait_.interrupt = interrupt;
    may(GATE_CANCELLED);
  }
  if (omit()) wait_.size = one_of<size_t>({0, 3, SIZE_MAX});
  return &wait_;
}

const char *Call::name() {
  if (omit()) return "\xff";
  if (!one_in(64)) return one_of<const char *>({nullptr, "", "named", "名前"});
  must_fail(GATE_LIMIT_EXCEEDED);
  return too_long.c_str();
}

gate_key Call::key(unsigned index) {
  if (omit()) return one_of({gate_key{}, gate_key_string(nullptr), gate_key_string("\xc3")});
  const gate_key keys[KEYS] = {one_in(2) ? gate_key_int(1) : gate_key_uint(1), gate_key_string("1"),
                               gate_key_string_n("1\0", 2), gate_key_uint(UINT64_MAX)};
  return keys[index];
}

bool Call::omit() {
  if (!one_in(128)) return false;
  must_fail(GATE_INVALID_ARGUMENT);
  return true;
}

void *Call::output(void *place, size_t size) {
  if (omit()) return nullptr;
  out_ = static_cast<uint8_t *>(memset(place, UNWRITTEN, size));
  out_size_ = size;
  return place;
}

unsigned Call::allowed_now() const {
  unsigned allowed = allowed_;
  for (auto [latch, status] : latches_) allowed |= unsigned{latch->begun} << status;
  for (Thing *thing : used_) {
    // In this order, since an ender sets `gone` before it stops counting.
    if (thing->enders > (thing == ended_) || thing->gone) allowed |= 1u << GATE_INVALID_HANDLE;
  }
  return must_fail_ ? allowed & ~(1u << GATE_OK) : allowed;
}

bool Call::run(const char *text, const std::function<gate_status()> &body) {
  Call *outer = std::exchange(under_way, this);
  status_ = body();
  endless_waits -= endless_;
  under_way = outer;

  check_status(status_, allowed_now(), text);
  CHECK(status_ != GATE_CALLBACK_FAILED || gate_last_callback_code() != 0);
  auto is_unwritten = [](uint8_t byte) { return byte == UNWRITTEN; };
  CHECK(status_ == GATE_OK || std::all_of(out_, out_ + out_size_, is_unwritten));
  if (ended_) {
    bool took_effect =
        status_ == GATE_OK || status_ == GATE_CALLBACK_FAILED || status_ == GATE_LIMIT_EXCEEDED;
    CHECK(!took_effect || !ended_->gone.exchange(true));
    ended_->enders--;
  }
  return status_ == GATE_OK;
}

void Call::callback_returns() {
  // The callback may have taken something that the call then waits for.
  if (under_way && under_way->waits_) under_way->may_deadlock();
}

Call &Call::current() { return *under_way; }

int32_t Call::verdict() {
  if (!one_in(5)) return 0;
  current().must_fail(GATE_CALLBACK_FAILED);
  return REFUSAL;
}

int32_t Call::finalizer_verdict() { return current().hears_finalizers_ ? verdict() : 0; }

void Pending::start(Call &call, const char *text,
                    const std::function<gate_status(gate_request_t *)> &body) {
  if (actor.holds_something()) allowed |= 1u << GATE_DEADLOCK;
  gate_request_t request;
  started = call.run(text, [&] { return body(&request); });
  if (!started) return;
  thing = &keep(REQUEST, request.id, *this, {}, [this](uint64_t) { CHECK(calls || may_linger()); });
  if (calls) thing.load()->gone = true;
}

bool Pending::granted(gate_status status) {
  CHECK(calls++ == 0);
  if (Thing *kept = thing) kept->gone = true;
  for (auto [latch, failure] : latches) allowed |= unsigned{latch->begun} << failure;
  check_status(status, allowed, "a request");
  return status == GATE_OK;
}

void Pending::stop(const Thing &request) {
  uint64_t id = request.id;
  Call call;
  // Its callback may be about to run.
  call.may(GATE_INVALID_HANDLE);
  if (calls || request.gone) call.must_fail(GATE_INVALID_HANDLE);
  if (one_in(2)) {
    allowed |= 1u << GATE_TIMEOUT;
    CALL(call, gate_request_time_out({id}));
  } else {
    allowed |= 1u << GATE_CANCELLED;
    CALL(call, gate_request_cancel({id}));
  }
}
